#include "checks.h"

void expect(int holds, const char *text, const char *file, int line) {
  if (holds) return;
  fprintf(stderr, "%s:%d: failed: %s\n", file, line, text);
  exit(1);
}

void expect_status(int status, int code, const char *words, const char *text, const char *file, int line) {
  int holds = status == code && strstr(amrp_last_error(), words);
  if (!holds)
    fprintf(stderr, "status %d, expected %d and \"%s\"; the message is: %s\n", status, code, words, amrp_last_error());
  expect(holds, text, file, line);
}

void expect_near(double value, double expected, double fraction, const char *text, const char *file, int line) {
  int holds = fabs(value - expected) <= fraction * fabs(expected);
  if (!holds) fprintf(stderr, "%.9e is not within %g of %.9e\n", value, fraction, expected);
  expect(holds, text, file, line);
}

int is_under_valgrind(int argc, char **argv) { return argc > 1 && !strcmp(argv[1], "valgrind"); }

long process_status(const char *name) {
  char line[256];
  long found = -1;
  FILE *file = fopen("/proc/self/status", "r");
  while (file && fgets(line, sizeof line, file))
    if (!strncmp(line, name, strlen(name))) found = atol(line + strlen(name) + 1);
  EXPECT(found >= 0 && !fclose(file));
  return found;
}
