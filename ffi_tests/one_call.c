/* The one-call routines, under their names for C and for Fortran 77. */
#include "checks.h"

void amrp_solve_box_(const int *dim, const int *centering, const int *points, const double *spacing, const int *walls,
                     const double *values, const double *eps, const double *rho, double *phi, int *ierr);
void amrp_last_error_(char *text, const int *length);

enum { NX = 21, NY = 6 };
static double rho[NY][NX], phi[NY][NX], ex[NY][NX];
static const int POINTS[] = {NX, NY};
static const double SPACING[] = {0.05, 0.3};

/* A uniform charge between a plate at 1 and a wall with the slope 3: a parabola, which is exact. */
static void a_box_has_its_walls(int centering) {
  const int dim = 2, walls[] = {AMRP_DIRICHLET, AMRP_NEUMANN, AMRP_PERIODIC, AMRP_PERIODIC};
  const double eps = 2, length = SPACING[0] * (NX - (centering == AMRP_NODE));
  int ierr;
  for (int at = 0; at < NX * NY; at++) rho[at / NX][at % NX] = 8;
  amrp_solve_box_(&dim, &centering, POINTS, SPACING, walls, (double[]){1, 3, 0, 0}, &eps, *rho, *phi, &ierr);
  OK(ierr);
  for (int at = 0; at < NX * NY; at++) {
    const double x = SPACING[0] * (at % NX + 0.5 * (centering == AMRP_CELL));
    NEAR(phi[at / NX][at % NX], 1 + (3 + 4 * length) * x - 2 * x * x, 1e-12);
  }
}

static void a_line_charge_has_its_field(void) {
  memset(rho, 0, sizeof rho);
  rho[2][3] = 1 / 0.01;
  OK(amrp_space_charge(2, POINTS, (double[]){0.1, 0.1}, 7, 1, *rho, NULL, *ex, NULL, NULL));
  NEAR(ex[2][18], 1 / (2 * PI * 1.5), 2e-3);
}

static void a_refusal_changes_nothing(void) {
  const int lopsided[] = {AMRP_PERIODIC, AMRP_DIRICHLET}, unknown[] = {AMRP_OPEN, 9};
  char text[300];
  phi[0][0] = 5;
  REFUSED(amrp_solve_box(1, AMRP_NODE, POINTS, SPACING, lopsided, NULL, 1, *rho, *phi), AMRP_ERROR_ARGUMENT, "both");
  REFUSED(amrp_solve_box(1, AMRP_NODE, POINTS, SPACING, unknown, NULL, 1, *rho, *phi), AMRP_ERROR_ARGUMENT, "walls[1]");
  REFUSED(amrp_space_charge(2, POINTS, SPACING, 1, 1, NULL, *phi, NULL, NULL, NULL), AMRP_ERROR_ARGUMENT,
          "rho is NULL");
  REFUSED(amrp_space_charge(2, POINTS, SPACING, 1, 1, *rho, *phi, *ex, *ex, NULL), AMRP_ERROR_ARGUMENT,
          "shares memory");
  REFUSED(amrp_space_charge(2, POINTS, SPACING, NAN, 1, *rho, *phi, NULL, NULL, NULL), AMRP_ERROR_ARGUMENT, "gamma");
  REFUSED(amrp_space_charge(2, (int[]){1, 1}, SPACING, 1, 1, *rho, *phi, NULL, NULL, NULL), AMRP_ERROR_ARGUMENT,
          "zero extent");
  REFUSED(amrp_space_charge(2, POINTS, (double[]){1, 0}, 1, 1, *rho, *phi, NULL, NULL, NULL), AMRP_ERROR_ARGUMENT,
          "zero extent");
  EXPECT(phi[0][0] == 5);
  amrp_last_error_(text, &(int){sizeof text});
  EXPECT(!memcmp(text, "the box has zero extent on axis 1", 33) && text[sizeof text - 1] == ' ');
}

int main(void) {
  a_box_has_its_walls(AMRP_NODE);
  a_box_has_its_walls(AMRP_CELL);
  a_line_charge_has_its_field();
  a_refusal_changes_nothing();
}
