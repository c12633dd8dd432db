#include "plot.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

enum { LEFT = 80, RIGHT = 500, TOP = 20, BOTTOM = 340 };
static const char *const COLOURS[] = {"#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#555555"};

static double fraction(plot_axis axis, double value) {
  double at = axis.tick ? (value - axis.lo) / (axis.hi - axis.lo) : log(value / axis.lo) / log(axis.hi / axis.lo);
  return fmin(1, fmax(0, at));
}

static double across(plot_axis x, double value) { return LEFT + (RIGHT - LEFT) * fraction(x, value); }
static double down(plot_axis y, double value) { return BOTTOM - (BOTTOM - TOP) * fraction(y, value); }
static double next_tick(plot_axis axis, double value) { return axis.tick ? value + axis.tick : 10 * value; }
static int is_within(plot_axis axis, double value) { return value <= axis.hi + 1e-9 * fabs(axis.hi); }

void plot(const char *folder, const char *name, plot_axis x, plot_axis y, const plot_line *lines, int count) {
  char path[4096];
  snprintf(path, sizeof path, "%s/%s", folder, name);
  FILE *out = fopen(path, "w");
  if (!out) perror(path), exit(1);
  fputs(
      "<svg xmlns='http://www.w3.org/2000/svg' width='720' height='390' font-family='sans-serif' font-size='13'>\n"
      "<rect width='720' height='390' fill='white'/>\n",
      out);
  for (double at = x.lo; is_within(x, at); at = next_tick(x, at))
    fprintf(out, "<path d='M%.1f %dV%d' stroke='#ddd'/><text x='%.1f' y='%d' text-anchor='middle'>%g</text>\n",
            across(x, at), TOP, BOTTOM, across(x, at), BOTTOM + 18, at);
  for (double at = y.lo; is_within(y, at); at = next_tick(y, at))
    fprintf(out, "<path d='M%d %.1fH%d' stroke='#ddd'/><text x='%d' y='%.1f' text-anchor='end'>%g</text>\n", LEFT,
            down(y, at), RIGHT, LEFT - 6, down(y, at) + 4, at);
  fprintf(out, "<text x='%d' y='%d' text-anchor='middle'>%s</text>\n", (LEFT + RIGHT) / 2, BOTTOM + 40, x.label);
  fprintf(out, "<text transform='translate(18 %d) rotate(-90)' text-anchor='middle'>%s</text>\n", (TOP + BOTTOM) / 2,
          y.label);
  for (const plot_line *line = lines; line < lines + count; line++) {
    const char *colour = COLOURS[(line - lines) % 6];
    const int legend = TOP + 12 + 22 * (int)(line - lines);
    fprintf(out, "<path fill='none' stroke='%s' stroke-width='2' d='M%d %dh20", colour, RIGHT + 14, legend);
    for (int at = 0; at < line->count; at++)
      fprintf(out, "%c%.1f %.1f", at ? 'L' : 'M', across(x, line->x[at]), down(y, line->y[at]));
    fprintf(out, "'/><text x='%d' y='%d'>%s</text>\n", RIGHT + 40, legend + 4, line->label);
    for (int at = 0; line->count < 20 && at < line->count; at++)
      fprintf(out, "<circle cx='%.1f' cy='%.1f' r='3' fill='%s'/>\n", across(x, line->x[at]), down(y, line->y[at]),
              colour);
  }
  fputs("</svg>\n", out);
  if (fclose(out)) perror(path), exit(1);
}
