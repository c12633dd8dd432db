/* The sphere as a binary STL file. */
#include <stdint.h>

#include "bench.h"

static const char PATH[] = "bench-sphere.stl";

static void discard(void) { remove(PATH); }

const char *sphere_file(int facets) {
  static FILE *file;
  if (file) return PATH;
  if (!(file = fopen(PATH, "wb"))) perror(PATH), exit(1);
  atexit(discard);
  const int rings = (int)sqrt(facets / 4);
  const uint32_t count = 4 * rings * rings;
  fwrite((char[80]){0}, 1, 80, file), fwrite(&count, 4, 1, file);
  for (uint32_t facet = 0; facet < count; facet++) {
    float numbers[13] = {0};
    for (int corner = 0; corner < 3; corner++) {
      const int is_upper = facet % 2, ring = facet / 2 % rings + (corner == 2 || (corner == 1 && is_upper));
      const int sector = (facet / 2 / rings + (corner == 2 || (corner == 1 && !is_upper))) % (2 * rings);
      const double polar = 2 * acos(0) * ring / rings, round = 2 * acos(0) * sector / rings;
      const double way[3] = {sin(polar) * cos(round), sin(polar) * sin(round), cos(polar)};
      for (int axis = 0; axis < 3; axis++)
        numbers[3 + 3 * corner + axis] = SPHERES->centre[axis] + SPHERES->radius * way[axis];
    }
    fwrite(numbers, 1, 50, file);
  }
  fclose(file);
  return PATH;
}
