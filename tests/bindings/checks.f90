!> The Fortran module with the older communicators, 64-bit numbers, a callback, and bad arguments on one rank.
module monitors
  implicit none
contains
  subroutine northern(points, values)
    real(kind(1d0)), intent(in) :: points(:, :)
    real(kind(1d0)), intent(out) :: values(:)

    values = 3 + points(3, :) + points(1, :)/2
  end subroutine
end module

program checks
  use, intrinsic :: iso_fortran_env, only: int64
  use mpi
  use grid, only: dp, part, decompose
  use monitors
  use otmesh
  implicit none
  type(otmesh_mover) :: mesh
  type(part) :: own
  real(dp), allocatable :: points(:, :), velocity(:, :), values(:)
  real(dp) :: figure
  integer :: rank, status, k, cells(4, 3)

  call MPI_Init(status)
  call MPI_Comm_rank(MPI_COMM_WORLD, rank, status)
  own = decompose(12)
  call mesh%step_expression("x4", 0d0, 0d0, status)
  if (status /= OTMESH_BAD_INPUT .or. index(otmesh_message(), "create it first") == 0) error stop 1
  associate (numbers => own%node_numbers + 2_int64**40)
    call mesh%create(MPI_COMM_WORLD, reshape(numbers(pack(own%nodes, .true.)), shape(own%nodes)), numbers, own%points, status)
  end associate
  if (status /= OTMESH_OK) error stop otmesh_message()

  allocate (points, velocity, mold=own%points)
  values = 1 + own%points(3, :)
  call mesh%step_callback(northern, 2d0, status)
  call mesh%coordinates(points, status)
  call mesh%velocity(velocity, status)
  if (maxval(abs(own%points + 2*velocity - points)) > 1d-14 .or. maxval(velocity(3, :)) < 1d-2) error stop 2
  call mesh%remap_nodes(values, status)
  if (maxval(abs(values - 1 - points(3, :))) > 1d-2) error stop 3
  call mesh%step_expression("3 + z + x/2  ", 0d0, 0d0, status)
  call mesh%report("iterations  ", figure, status)
  if (status /= OTMESH_OK .or. figure > 0) error stop 4
  call mesh%step_nodes(values(merge(2, 1, rank == 0):), 1d0, status)
  if (status /= OTMESH_BAD_INPUT .or. index(otmesh_message(), "nodes of rank 0") == 0) error stop 5

  ! A row of three squares between walls, whose last has a tag on its lower edge.
  cells = reshape([([1, 3, 4, 2] + 2*k, k=0, 2)], shape(cells))
  points = reshape([([k, 0, k, 1], k=0, 3)], [2, 8])
  velocity = points
  call mesh%create(MPI_COMM_WORLD, cells(:, :merge(3, 0, rank == 0)), [(k, k=1, 8)], points, status, period=[0d0, 0d0], &
                   tagged_sides=reshape([5, 7, 42], [3, 1]))
  if (status == OTMESH_OK) call mesh%step_expression("9 + x", 0d0, 1d0, status)
  if (status == OTMESH_OK) call mesh%velocity(velocity, status)
  if (status /= OTMESH_OK) error stop otmesh_message()
  if (velocity(1, 3) < 1d-2 .or. abs(velocity(1, 5)) > 1d-12) error stop 6
  call mesh%destroy()
  print "(a)", "rank finished"
  call MPI_Finalize(status)
end program
