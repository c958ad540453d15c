/* remap_cost LIBRARY N FIELDS: times the remaps of a build of the C library on a periodic square of N² cells.
 *
 * It prints the least seconds, for cells and then for nodes, of a further call for one field and of each field in one call
 * for all. The latter includes making the step's weights, and is null if the library has no such call. */

#include <dlfcn.h>
#include <math.h>
#include <mpi.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

enum { ROUNDS = 5, FURTHER_CALLS = 20 };
static const char *BUMP = "1 + 7*exp(-8*(sin(pi*(x - t))^2 + sin(pi*(y - 0.5))^2))";

typedef int Create(int, int, const int64_t *, int64_t, const int64_t *, int64_t, const double *, int64_t, const double *,
                   int64_t, const int64_t *, int64_t, const char *, void **);
typedef int Step(void *, const char *, double, double);
typedef int RemapOne(void *, double *, int64_t);
typedef int RemapMany(void *, double *, int64_t, int64_t);

static void check(int status) {
  if (status != 0) MPI_Abort(MPI_COMM_WORLD, status);
}

/* Smooth fields with extremes, so that the limiter has its usual work. */
static void fill(double *values, int n, int fields) {
  for (int place = 0; place < n * n; place++)
    for (int field = 0; field < fields; field++)
      values[(int64_t)place * fields + field] = sin(2 * M_PI * (place % n) / n + field) * cos(4 * M_PI * (place / n) / n);
}

static void *create(void *library, int n) {
  const int count = n * n;
  int64_t *cell_nodes = malloc(4 * count * sizeof *cell_nodes), *numbers = malloc(count * sizeof *numbers);
  double *coordinates = malloc(2 * count * sizeof *coordinates);
  for (int place = 0; place < count; place++) {
    const int i = place % n, j = place / n;
    numbers[place] = place;
    coordinates[2 * place] = (double)i / n;
    coordinates[2 * place + 1] = (double)j / n;
    for (int k = 0; k < 4; k++) cell_nodes[4 * place + k] = (j + k / 2) % n * n + (i + (k == 1 || k == 2)) % n;
  }
  const double period[] = {1, 1};
  void *mesh;
  Create *make = (Create *)dlsym(library, "otmesh_create_f");
  check(make(MPI_Comm_c2f(MPI_COMM_SELF), 4, cell_nodes, 4 * count, numbers, count, coordinates, 2 * count, period, 2, NULL, 0,
             "tolerance=1e-2 threads=1", &mesh));
  free(cell_nodes), free(numbers), free(coordinates);
  return mesh;
}

int main(int argc, char **argv) {
  int provided;
  MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &provided);
  void *library = argc == 4 ? dlopen(argv[1], RTLD_NOW) : NULL;
  if (!library) {
    fprintf(stderr, "%s\n", argc == 4 ? dlerror() : "usage: remap_cost LIBRARY N FIELDS");
    return 2;
  }
  const int n = atoi(argv[2]), fields = atoi(argv[3]), count = n * n;
  const char *names[2][2] = {{"otmesh_remap_cells", "otmesh_remap_cell_fields"},
                             {"otmesh_remap_nodes", "otmesh_remap_node_fields"}};
  Step *step = (Step *)dlsym(library, "otmesh_step_expression");
  void *mesh = create(library, n);
  double *values = malloc((size_t)count * fields * sizeof *values), time = 0;
  check(step(mesh, BUMP, time, 0));

  for (int kind = 0; kind < 2; kind++) {
    RemapOne *one = (RemapOne *)dlsym(library, names[kind][0]);
    RemapMany *many = (RemapMany *)dlsym(library, names[kind][1]);
    double further = INFINITY, each = INFINITY;
    for (int round = 0; round < ROUNDS; round++) {
      /* The bump moves by a third of a cell. */
      time += 1 / (3.0 * n);
      check(step(mesh, BUMP, time, 1 / (3.0 * n)));
      if (many) {
        fill(values, n, fields);
        const double start = MPI_Wtime();
        check(many(mesh, values, (int64_t)count * fields, fields));
        each = fmin(each, (MPI_Wtime() - start) / fields);
      }
      fill(values, n, 1);
      check(one(mesh, values, count));
      const double start = MPI_Wtime();
      for (int call = 0; call < FURTHER_CALLS; call++) check(one(mesh, values, count));
      further = fmin(further, (MPI_Wtime() - start) / FURTHER_CALLS);
    }
    printf(kind == 0 ? "[[%g, " : ", [%g, ", further);
    many ? printf("%g]", each) : printf("null]");
  }
  puts("]");
  return MPI_Finalize();
}
