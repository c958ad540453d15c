/* A host that owns some rows of a periodic square, and carries a tracer while a bump drags the mesh. */

#include <otmesh.h>
#include <stdio.h>

enum { N = 32 };
static const char *BUMP = "1 + 7*exp(-8*(sin(pi*(x - t))^2 + sin(pi*(y - 0.5))^2))";

static int64_t number(int i, int j) { return j % N * N + i % N; }

static void check(int status) {
  if (status != OTMESH_OK) {
    fprintf(stderr, "%s\n", otmesh_message());
    MPI_Abort(MPI_COMM_WORLD, status);
  }
}

int main(int argc, char **argv) {
  int rank, size, provided, cells = 0, nodes = 0;
  MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &provided);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &size);
  const int first = N * rank / size, last = N * (rank + 1) / size;
  static int64_t cell_nodes[4 * N * N], node_numbers[N * (N + 1)];
  static double coordinates[2 * N * (N + 1)], tracer[N * N], areas[N * N];
  for (int j = first; j <= last; j++) {
    for (int i = 0; i < N; i++, nodes++) {
      node_numbers[nodes] = number(i, j);
      coordinates[2 * nodes] = (double)i / N;
      coordinates[2 * nodes + 1] = (double)j / N;
      if (j == last) continue;
      for (int k = 0; k < 4; k++) cell_nodes[4 * cells + k] = number(i + (k == 1 || k == 2), j + k / 2);
      tracer[cells++] = i < N / 4;
    }
  }

  const double period[] = {1, 1};
  otmesh_mover *mesh;
  check(otmesh_create(MPI_COMM_WORLD, 4, cell_nodes, 4 * cells, node_numbers, nodes, coordinates, 2 * nodes,
                      period, 2, NULL, 0, "tolerance=1e-6", &mesh));
  for (int step = 1; step <= 10; step++) {
    check(otmesh_step_expression(mesh, BUMP, 0.01 * step, 0.01));
    check(otmesh_remap_cells(mesh, tracer, cells));
  }
  check(otmesh_cell_areas(mesh, areas, cells));
  otmesh_destroy(mesh);

  double totals[2] = {0, 0};
  for (int cell = 0; cell < cells; cell++) {
    totals[0] += areas[cell] * tracer[cell];
    totals[1] += tracer[cell];
  }
  MPI_Allreduce(MPI_IN_PLACE, totals, 2, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
  if (rank == 0) printf("mass %.12f in %.3f cells\n", totals[0], totals[1]);
  return MPI_Finalize();
}
