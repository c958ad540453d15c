!> A host that owns some rows of a periodic square, and carries a tracer while a bump drags the mesh.
program coupling
  use mpi_f08
  use otmesh
  implicit none
  integer, parameter :: n = 32, dp = kind(1d0)
  character(*), parameter :: bump = "1 + 7*exp(-8*(sin(pi*(x - t))^2 + sin(pi*(y - 0.5))^2))"
  integer :: rank, ranks, provided, first, last, i, j, step, status
  integer, allocatable :: cell_nodes(:, :), node_numbers(:)
  real(dp), allocatable :: coordinates(:, :), tracer(:), areas(:)
  real(dp) :: totals(2)
  type(otmesh_mover) :: mesh

  call MPI_Init_thread(MPI_THREAD_FUNNELED, provided)
  call MPI_Comm_rank(MPI_COMM_WORLD, rank)
  call MPI_Comm_size(MPI_COMM_WORLD, ranks)
  first = n*rank/ranks
  last = n*(rank + 1)/ranks
  cell_nodes = reshape([((node(i, j), node(i + 1, j), node(i + 1, j + 1), node(i, j + 1), i=0, n - 1), j=first, last - 1)], &
                       [4, n*(last - first)])
  node_numbers = [((node(i, j), i=0, n - 1), j=first, last)]
  coordinates = reshape([((real(i, dp)/n, real(j, dp)/n, i=0, n - 1), j=first, last)], [2, size(node_numbers)])
  tracer = [((merge(1d0, 0d0, i < n/4), i=0, n - 1), j=first, last - 1)]
  allocate (areas, mold=tracer)

  call mesh%create(MPI_COMM_WORLD, cell_nodes, node_numbers, coordinates, status, &
                   period=[1d0, 1d0], options="tolerance=1e-6")
  do step = 1, 10
    if (status == OTMESH_OK) call mesh%step_expression(bump, 0.01d0*step, 0.01d0, status)
    if (status == OTMESH_OK) call mesh%remap_cells(tracer, status)
  end do
  if (status == OTMESH_OK) call mesh%cell_areas(areas, status)
  if (status /= OTMESH_OK) error stop otmesh_message()
  call mesh%destroy()

  call MPI_Allreduce([sum(areas*tracer), sum(tracer)], totals, 2, MPI_DOUBLE_PRECISION, MPI_SUM, MPI_COMM_WORLD)
  if (rank == 0) print "('mass ', f14.12, ' in ', f0.3, ' cells')", totals
  call MPI_Finalize()

contains

  pure integer function node(i, j)
    integer, intent(in) :: i, j

    node = 1 + mod(j, n)*n + mod(i, n)
  end function
end program
