/* Checks for the C tests, and what they ask about their own process. A failed check ends the program. */
#ifndef CHECKS_H
#define CHECKS_H

#include <amrpoisson.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#ifdef __cplusplus
extern "C" {
#endif

#define PI 3.14159265358979323846
#define COUNT(array) ((int)(sizeof(array) / sizeof *(array)))

#define EXPECT(condition) expect(condition, #condition, __FILE__, __LINE__)
#define OK(call) expect_status(call, AMRP_OK, "", #call, __FILE__, __LINE__)
/* The call fails with this code, and its message has these words. */
#define REFUSED(call, code, words) expect_status(call, code, words, #call, __FILE__, __LINE__)
/* The value is within a fraction of the expected one. */
#define NEAR(value, expected, fraction) expect_near(value, expected, fraction, #value, __FILE__, __LINE__)

void expect(int holds, const char *text, const char *file, int line);
void expect_status(int status, int code, const char *words, const char *text, const char *file, int line);
void expect_near(double value, double expected, double fraction, const char *text, const char *file, int line);

int is_under_valgrind(int argc, char **argv);

/* A number from the kernel's record of this process, such as VmRSS in kB. */
long process_status(const char *name);

#ifdef __cplusplus
}
#endif

#endif
