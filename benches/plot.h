/* Line plots as SVG. */
#ifndef PLOT_H
#define PLOT_H

enum { MAX_POINTS = 256 };

typedef struct {
  const char *label;
  /* If logarithmic, the ends are powers of ten. */
  double lo, hi;
  /* The distance between ticks; 0 makes the axis logarithmic. */
  double tick;
} plot_axis;

typedef struct {
  const char *label;
  int count;
  double x[MAX_POINTS], y[MAX_POINTS];
} plot_line;

void plot(const char *folder, const char *name, plot_axis x, plot_axis y, const plot_line *lines, int count);

#endif
