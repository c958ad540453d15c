/* Every function of the C interface, with good arguments and with bad ones on one rank. */

#include <math.h>
#include <otmesh.h>
#include <stdio.h>
#include <string.h>

#define REQUIRE(condition)                                                          \
  if (!(condition)) {                                                               \
    fprintf(stderr, "line %d fails; last message: %s\n", __LINE__, otmesh_message()); \
    return 1;                                                                       \
  }
#define REFUSED(call, text) REQUIRE((call) == OTMESH_BAD_INPUT && strstr(otmesh_message(), text))

enum { N = 16, SIZE = N * N };
static int64_t cell_nodes[4 * SIZE], numbers[SIZE];
static double given[2 * SIZE], first[2 * SIZE], second[2 * SIZE], values[4 * SIZE];
static const double period[] = {2, 2};

static void wave(const double *points, double *monitor, int64_t count, void *mean) {
  for (int64_t i = 0; i < count; i++) monitor[i] = *(double *)mean + cos(M_PI * points[3 * i]);
}

/* A bar of three cubes, whose last has a tag on its floor. The nodes between the first two are free. */
static int solid(int rank) {
  const int64_t cube[] = {0, 4, 5, 1, 2, 6, 7, 3}, floor[] = {8, 12, 13, 9, 42};
  const double walls[] = {0, 0, 0};
  int64_t cells[24];
  double points[48];
  for (int k = 0; k < 24; k++) cells[k] = 4 * (k / 8) + cube[k % 8];
  for (int k = 0; k < 16; k++) points[3 * k] = k / 4, points[3 * k + 1] = k % 2, points[3 * k + 2] = k / 2 % 2;
  const int n = !rank;
  otmesh_mover *mesh;
  REFUSED(otmesh_create(MPI_COMM_WORLD, 8, cells, 24 * n, numbers, 16 * n, points, 48 * n, NULL, 0, NULL, 0, NULL, &mesh),
          "8 corners");
  REQUIRE(!otmesh_create(MPI_COMM_WORLD, 8, cells, 24 * n, numbers, 16 * n, points, 48 * n, walls, 3, floor, 5 * n, NULL,
                         &mesh));
  REQUIRE(!otmesh_step_expression(mesh, "9 + x", 0, 1) && !otmesh_velocity(mesh, points, 48 * n));
  REQUIRE(rank || (points[3 * 4] > 0.01 && fabs(points[3 * 8]) < 1e-12));
  REFUSED(otmesh_swept_areas(mesh, values, 24 * n), "solid");
  REFUSED(otmesh_remap_cells(mesh, values, 3 * n), "solid");
  otmesh_destroy(mesh);
  return 0;
}

static int always(void *calls) { return ++*(int *)calls; }

/* This rank has n cells and as many nodes. */
static int carry_and_restart(otmesh_mover *mesh, int n) {
  static double density[SIZE], state[400 * SIZE];
  int64_t width;
  REQUIRE(!otmesh_coordinates(mesh, first, 2 * n));
  for (int k = 0; k < n; k++) values[k] = sin(M_PI * first[2 * k + 1]);
  REQUIRE(!otmesh_step_node_field(mesh, values, n, 1) && !otmesh_step_cell_field(mesh, values, n, 1));
  for (int k = 0; k < 4 * n; k++) values[k] = k % 4, density[k / 4] = 1 + k / 4 % 3;
  REQUIRE(!otmesh_remap_node_fields(mesh, values, 4 * n, 4) && !otmesh_remap_cell_fields(mesh, values, 4 * n, 4));
  REQUIRE(!otmesh_remap_node_vectors(mesh, values, 4 * n, 2) && !otmesh_remap_cell_vectors(mesh, values, 4 * n, 2));
  REQUIRE(!otmesh_remap_mixing_ratios(mesh, density, n, values, 4 * n, 1, 4));
  for (int k = 0; k < 4 * n; k++) REQUIRE(values[k] == k % 4);
  REQUIRE(!n || density[0] != 1);
  REFUSED(otmesh_remap_cell_fields(mesh, values, 4 * n, n ? -4 : 4), "number of fields is -4");
  REFUSED(otmesh_remap_cell_vectors(mesh, values, 4 * n, 1), "need 2 each");

  REQUIRE(!otmesh_state_width(mesh, &width) && width <= 400 && !otmesh_state(mesh, state, width * n));
  REFUSED(otmesh_state(mesh, state, n), "has room for");
  REQUIRE(!otmesh_step_expression(mesh, "3 + sin(pi*y)", 0, 1) && !otmesh_velocity(mesh, first, 2 * n));
  REQUIRE(!otmesh_restore(mesh, state, width * n));
  REQUIRE(!otmesh_step_expression(mesh, "3 + sin(pi*y)", 0, 1) && !otmesh_velocity(mesh, second, 2 * n));
  REQUIRE(!memcmp(first, second, 2 * n * sizeof(double)) && (!n || first[2 * N + 1] != 0));

  /* A step whose monitor is refused is a move of zero too. */
  REFUSED(otmesh_step_cells(mesh, values, n, 1), "must be positive");
  REQUIRE(!otmesh_velocity(mesh, first, 2 * n) && (!n || first[2 * N + 1] == 0) && !otmesh_stay(mesh));
  int calls = 0;
  REQUIRE(!otmesh_set_interrupt(mesh, n ? always : NULL, &calls));
  REQUIRE(otmesh_step_expression(mesh, "1", 0, 1) == OTMESH_INTERRUPTED && calls == !!n);
  return 0;
}

int main(int argc, char **argv) {
  otmesh_mover *mesh;
  REFUSED(otmesh_create(MPI_COMM_WORLD, 4, NULL, 0, NULL, 0, NULL, 0, NULL, 0, NULL, 0, NULL, &mesh), "MPI_Init");
  int rank;
  MPI_Init(&argc, &argv);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  for (int k = 0; k < SIZE; k++) {
    numbers[k] = k;
    given[2 * k] = 2.0 * (k % N) / N;
    given[2 * k + 1] = 2.0 * (k / N) / N;
    for (int c = 0; c < 4; c++) cell_nodes[4 * k + c] = (k / N + c / 2) % N * N + (k + (c == 1 || c == 2)) % N;
  }
  /* Rank 0 has everything, and the others pass null pointers. */
  const int n = rank ? 0 : SIZE;
#define CREATE(comm, corners, cells, options) \
  otmesh_create(comm, corners, cells, 4 * n, rank ? NULL : numbers, n, given, 2 * n, period, 2, NULL, 0, options, &mesh)
  REFUSED(CREATE(MPI_COMM_NULL, 4, cell_nodes, ""), "MPI_COMM_NULL");
  REFUSED(CREATE(MPI_COMM_WORLD, 4, NULL, ""), "cell_nodes is null");
  REFUSED(CREATE(MPI_COMM_WORLD, rank ? 4 : 6, cell_nodes, ""), "6 corners");
  REFUSED(CREATE(MPI_COMM_WORLD, 4, cell_nodes, rank ? "" : "tolerence=1"), "no such option");
  REFUSED(otmesh_step_expression(mesh, "1", 0, 0), "mover is null");
  REQUIRE(CREATE(MPI_COMM_WORLD, 4, cell_nodes, "smoothing = 0, quadrature = gauss") == OTMESH_OK);

  double figure, mean = 2;
  REFUSED(otmesh_report(mesh, "theta", &figure), "before the first step");
  REFUSED(otmesh_step_expression(mesh, rank ? "1" : NULL, 0, 0), "monitor");
  REFUSED(otmesh_step_callback(mesh, rank ? wave : NULL, &mean, 0), "callback is null");
  REFUSED(otmesh_step_cells(mesh, values, rank ? 0 : -1, 0), "length of values is -1");
  REFUSED(otmesh_step_nodes(mesh, values, n, 0), "must be positive");
  REFUSED(otmesh_remap_cells(mesh, values, n / 2), "128 values");
  REFUSED(otmesh_coordinates(mesh, first, 1), "room for 1");

  REQUIRE(!otmesh_step_expression(mesh, "t + cos(pi*x)", 2, 0.5) && !otmesh_coordinates(mesh, first, 2 * n));
  REQUIRE(!otmesh_report(mesh, "theta", &figure) && fabs(figure - 2) < 0.02);
  REQUIRE(!otmesh_velocity(mesh, second, 2 * n) && !otmesh_swept_areas(mesh, values, 4 * n));
  for (int k = 0; k < n; k++) {
    /* The exact map has xi = x + sin(pi x) / 2 pi. */
    REQUIRE(fabs(first[2 * k] + sin(M_PI * first[2 * k]) / (2 * M_PI) - given[2 * k]) < 0.01);
    REQUIRE(fabs(given[2 * k] + 0.5 * second[2 * k] - first[2 * k]) < 1e-14);
    REQUIRE(fabs(values[4 * k + 3] + (first[2 * k] - given[2 * k]) * 2 / N) < 1e-9);
    values[k] = sin(M_PI * given[2 * k]);
  }
  REQUIRE(!otmesh_remap_nodes(mesh, values, n));
  for (int k = 0; k < n; k++) REQUIRE(fabs(values[k] - sin(M_PI * first[2 * k])) < 0.02);

  REQUIRE(!otmesh_step_callback(mesh, wave, &mean, 0) && !otmesh_report(mesh, "iterations", &figure) && figure == 0);
  for (int k = 0; k < n; k++) values[k] = 2 + cos(M_PI * first[2 * k]);
  REQUIRE(!otmesh_step_nodes(mesh, values, n, 0) && !otmesh_report(mesh, "largest_move", &figure) && figure < 1e-6);
  REQUIRE(otmesh_step_expression(mesh, "exp(12*sin(41*x)*sin(37*y))", 0, 1) == OTMESH_NO_VALID_MESH);
  REQUIRE(!carry_and_restart(mesh, n));
  otmesh_destroy(mesh);
  otmesh_destroy(NULL);
  REQUIRE(!solid(rank));
  puts("rank finished");
  return MPI_Finalize();
}
