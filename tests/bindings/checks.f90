!> The Fortran module with the older communicators, 64-bit numbers, a callback, and bad arguments on one rank.
module monitors
  use, intrinsic :: iso_c_binding
  implicit none
contains
  subroutine northern(points, values)
    real(kind(1d0)), intent(in) :: points(:, :)
    real(kind(1d0)), intent(out) :: values(:)

    values = 3 + points(3, :) + points(1, :)/2
  end subroutine

  integer(c_int) function always(context) bind(c)
    type(c_ptr), value :: context

    always = 1
  end function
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
  real(dp), allocatable :: points(:, :), velocity(:, :), values(:), fields(:, :), vectors(:, :, :), state(:, :)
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

  allocate (fields(size(points, 2), 3))
  call mesh%coordinates(fields, status)
  if (status /= OTMESH_BAD_INPUT .or. index(otmesh_message(), "transposed") == 0) error stop 7
  if (rank > 0) fields = points
  call mesh%remap_node_fields(fields, status)
  if (status /= OTMESH_BAD_INPUT .or. index(otmesh_message(), "values(field, node) has the shape") == 0) error stop 8

  call mesh%state(state, status)
  call mesh%step_node_field(points(3, :)**4, 1d0, status)
  call mesh%coordinates(velocity, status)
  call mesh%restore(state, status)
  call mesh%step_node_field(points(3, :)**4, 1d0, status)
  fields = points
  call mesh%coordinates(points, status)
  if (status /= OTMESH_OK .or. any(points /= velocity)) error stop 9
  vectors = reshape(fields, [3, 1, size(fields, 2)])
  call mesh%remap_node_fields(fields, status)
  call mesh%remap_node_vectors(vectors, status)
  ! The positions become the new ones, which have no part along the sphere.
  if (maxval(abs(fields - points)) > 2d-2 .or. maxval(abs(vectors)) > 1d-12) error stop 10
  fields = reshape([(2d0, 1d0 + mod(k, 2), k=1, own%cells)], [2, own%cells])
  vectors = spread(spread([0.1d0, 0.2d0, 0.3d0], 2, 2), 3, own%cells)
  call mesh%remap_mixing_ratios(fields, vectors, status)
  if (status == OTMESH_OK) call mesh%remap_cell_fields(fields, status)
  if (status /= OTMESH_OK .or. any(vectors(2, :, :) /= 0.2d0) .or. any(fields(1, :) /= 2)) error stop 11
  call mesh%remap_cell_vectors(vectors, status)
  if (status == OTMESH_OK) call mesh%stay(status)
  if (status == OTMESH_OK) call mesh%set_interrupt(always, status)
  if (status == OTMESH_OK) call mesh%step_cell_field(fields(2, :), 1d0, status)
  if (status /= OTMESH_INTERRUPTED) error stop 12
  call mesh%create(MPI_COMM_WORLD, own%nodes, own%node_numbers, transpose(own%points), status)
  if (status /= OTMESH_BAD_INPUT .or. index(otmesh_message(), "coordinates(axis, node) has the shape") == 0) error stop 13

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
