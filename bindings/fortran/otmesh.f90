!> Moves a host model's mesh so that cell areas follow a monitor.
!>
!> Each procedure ends in a status, and otmesh_message() explains a failure. Those that create, step or remap are
!> collective, and fail on every rank alike. otmesh.h describes the arguments.
module otmesh
  use, intrinsic :: iso_c_binding
  use mpi_f08, only: MPI_Comm
  implicit none
  private
  public :: otmesh_mover, otmesh_monitor, otmesh_message

  integer, parameter, public :: OTMESH_OK = 0, OTMESH_FAILURE = 1, OTMESH_BAD_INPUT = 2, OTMESH_NO_VALID_MESH = 3

  type :: otmesh_mover
    private
    type(c_ptr) :: handle = c_null_ptr
  contains
    procedure, private :: create_int64, create_int32, create_f08_int64, create_f08_int32
    !> From an `mpi` or `mpi_f08` communicator, and node numbers of either size.
    generic :: create => create_int64, create_int32, create_f08_int64, create_f08_int32
    procedure :: destroy, step_expression, step_callback, step_nodes, step_cells
    procedure :: coordinates => get_coordinates, velocity => get_velocity
    procedure :: cell_areas, swept_areas, remap_nodes, remap_cells, report
  end type

  abstract interface
    !> Writes a positive value for each of points(3, :), which may lie anywhere in the domain.
    subroutine otmesh_monitor(points, values)
      import
      real(c_double), intent(in) :: points(:, :)
      real(c_double), intent(out) :: values(:)
    end subroutine

    integer(c_int) function with_array(mover, values, length) bind(c)
      import
      type(c_ptr), value :: mover
      real(c_double) :: values(*)
      integer(c_int64_t), value :: length
    end function

    integer(c_int) function step_with_array(mover, values, length, dt) bind(c)
      import
      type(c_ptr), value :: mover
      real(c_double), intent(in) :: values(*)
      integer(c_int64_t), value :: length
      real(c_double), value :: dt
    end function
  end interface

  procedure(with_array), bind(c) :: otmesh_coordinates, otmesh_velocity, otmesh_cell_areas, otmesh_swept_areas
  procedure(with_array), bind(c) :: otmesh_remap_nodes, otmesh_remap_cells
  procedure(step_with_array), bind(c) :: otmesh_step_nodes, otmesh_step_cells

  interface
    integer(c_int) function otmesh_create_f(comm, corners, cell_nodes, cell_nodes_length, node_numbers, nodes, &
                                            coordinates, coordinates_length, period, period_length, &
                                            tagged_sides, tagged_sides_length, options, mover) bind(c)
      import
      integer(c_int), value :: comm, corners
      integer(c_int64_t), intent(in) :: cell_nodes(*), node_numbers(*)
      integer(c_int64_t), value :: cell_nodes_length, nodes, coordinates_length, period_length, tagged_sides_length
      real(c_double), intent(in) :: coordinates(*)
      real(c_double), intent(in) :: period(*)
      integer(c_int64_t), intent(in) :: tagged_sides(*)
      character(kind=c_char), intent(in) :: options(*)
      type(c_ptr), intent(out) :: mover
    end function

    subroutine otmesh_destroy(mover) bind(c)
      import
      type(c_ptr), value :: mover
    end subroutine

    integer(c_int) function otmesh_step_expression(mover, expression, time, dt) bind(c)
      import
      type(c_ptr), value :: mover
      character(kind=c_char), intent(in) :: expression(*)
      real(c_double), value :: time, dt
    end function

    integer(c_int) function otmesh_step_callback(mover, monitor, context, dt) bind(c)
      import
      type(c_ptr), value :: mover, context
      type(c_funptr), value :: monitor
      real(c_double), value :: dt
    end function

    integer(c_int) function otmesh_report(mover, name, figure) bind(c)
      import
      type(c_ptr), value :: mover
      character(kind=c_char), intent(in) :: name(*)
      real(c_double), intent(out) :: figure
    end function

    type(c_ptr) function c_message() bind(c, name="otmesh_message")
      import
    end function

    integer(c_size_t) function strlen(text) bind(c)
      import
      type(c_ptr), value :: text
    end function
  end interface

  !> Carries a Fortran procedure through C.
  type :: callback
    procedure(otmesh_monitor), pointer, nopass :: monitor => null()
  end type

contains

  !> cell_nodes(corner, cell) and coordinates(axis, node). A plane or a solid has a period(axis), which is 0 between
  !> walls, and a sphere has none. tagged_sides(:, side) is the nodes of a side of the boundary, then its tag.
  subroutine create_int64(self, comm, cell_nodes, node_numbers, coordinates, status, period, options, tagged_sides)
    class(otmesh_mover), intent(inout) :: self
    integer, intent(in) :: comm
    integer(c_int64_t), intent(in) :: cell_nodes(:, :), node_numbers(:)
    real(c_double), intent(in) :: coordinates(:, :)
    integer, intent(out) :: status
    real(c_double), intent(in), optional :: period(:)
    character(*), intent(in), optional :: options
    integer(c_int64_t), intent(in), optional :: tagged_sides(:, :)
    character(:), allocatable :: text
    real(c_double), allocatable :: lengths(:)
    integer(c_int64_t), allocatable :: sides(:, :)

    call self%destroy()
    text = c_null_char
    if (present(options)) text = options//c_null_char
    allocate (lengths(0), sides(0, 0))
    if (present(period)) lengths = period
    if (present(tagged_sides)) sides = tagged_sides
    status = otmesh_create_f(int(comm, c_int), size(cell_nodes, 1, c_int), cell_nodes, size(cell_nodes, kind=c_int64_t), &
                             node_numbers, size(node_numbers, kind=c_int64_t), &
                             coordinates, size(coordinates, kind=c_int64_t), lengths, size(lengths, kind=c_int64_t), &
                             sides, size(sides, kind=c_int64_t), text, self%handle)
  end subroutine

  subroutine create_int32(self, comm, cell_nodes, node_numbers, coordinates, status, period, options, tagged_sides)
    class(otmesh_mover), intent(inout) :: self
    integer, intent(in) :: comm
    integer(c_int32_t), intent(in) :: cell_nodes(:, :), node_numbers(:)
    real(c_double), intent(in) :: coordinates(:, :)
    integer, intent(out) :: status
    real(c_double), intent(in), optional :: period(:)
    character(*), intent(in), optional :: options
    integer(c_int32_t), intent(in), optional :: tagged_sides(:, :)
    integer(c_int64_t), allocatable :: sides(:, :)

    allocate (sides(0, 0))
    if (present(tagged_sides)) sides = tagged_sides
    call self%create(comm, int(cell_nodes, c_int64_t), int(node_numbers, c_int64_t), coordinates, status, period, options, sides)
  end subroutine

  subroutine create_f08_int64(self, comm, cell_nodes, node_numbers, coordinates, status, period, options, tagged_sides)
    class(otmesh_mover), intent(inout) :: self
    type(MPI_Comm), intent(in) :: comm
    integer(c_int64_t), intent(in) :: cell_nodes(:, :), node_numbers(:)
    real(c_double), intent(in) :: coordinates(:, :)
    integer, intent(out) :: status
    real(c_double), intent(in), optional :: period(:)
    character(*), intent(in), optional :: options
    integer(c_int64_t), intent(in), optional :: tagged_sides(:, :)

    call self%create(comm%MPI_VAL, cell_nodes, node_numbers, coordinates, status, period, options, tagged_sides)
  end subroutine

  subroutine create_f08_int32(self, comm, cell_nodes, node_numbers, coordinates, status, period, options, tagged_sides)
    class(otmesh_mover), intent(inout) :: self
    type(MPI_Comm), intent(in) :: comm
    integer(c_int32_t), intent(in) :: cell_nodes(:, :), node_numbers(:)
    real(c_double), intent(in) :: coordinates(:, :)
    integer, intent(out) :: status
    real(c_double), intent(in), optional :: period(:)
    character(*), intent(in), optional :: options
    integer(c_int32_t), intent(in), optional :: tagged_sides(:, :)

    call self%create(comm%MPI_VAL, cell_nodes, node_numbers, coordinates, status, period, options, tagged_sides)
  end subroutine

  subroutine destroy(self)
    class(otmesh_mover), intent(inout) :: self

    call otmesh_destroy(self%handle)
    self%handle = c_null_ptr
  end subroutine

  subroutine step_expression(self, expression, time, dt, status)
    class(otmesh_mover), intent(inout) :: self
    character(*), intent(in) :: expression
    real(c_double), intent(in) :: time, dt
    integer, intent(out) :: status

    status = otmesh_step_expression(self%handle, expression//c_null_char, time, dt)
  end subroutine

  subroutine step_callback(self, monitor, dt, status)
    class(otmesh_mover), intent(inout) :: self
    procedure(otmesh_monitor) :: monitor
    real(c_double), intent(in) :: dt
    integer, intent(out) :: status
    type(callback), target :: context

    context%monitor => monitor
    status = otmesh_step_callback(self%handle, c_funloc(call_monitor), c_loc(context), dt)
  end subroutine

  subroutine call_monitor(points, values, length, context) bind(c, name="otmesh_fortran_monitor")
    integer(c_int64_t), value :: length
    real(c_double), intent(in) :: points(3, length)
    real(c_double), intent(out) :: values(length)
    type(c_ptr), value :: context
    type(callback), pointer :: host

    call c_f_pointer(context, host)
    call host%monitor(points, values)
  end subroutine

  subroutine step_nodes(self, values, dt, status)
    class(otmesh_mover), intent(inout) :: self
    real(c_double), intent(in) :: values(:), dt
    integer, intent(out) :: status

    status = otmesh_step_nodes(self%handle, values, size(values, kind=c_int64_t), dt)
  end subroutine

  subroutine step_cells(self, values, dt, status)
    class(otmesh_mover), intent(inout) :: self
    real(c_double), intent(in) :: values(:), dt
    integer, intent(out) :: status

    status = otmesh_step_cells(self%handle, values, size(values, kind=c_int64_t), dt)
  end subroutine

  subroutine get_coordinates(self, coordinates, status)
    class(otmesh_mover), intent(in) :: self
    real(c_double), intent(inout) :: coordinates(:, :)
    integer, intent(out) :: status

    status = otmesh_coordinates(self%handle, coordinates, size(coordinates, kind=c_int64_t))
  end subroutine

  subroutine get_velocity(self, velocity, status)
    class(otmesh_mover), intent(in) :: self
    real(c_double), intent(inout) :: velocity(:, :)
    integer, intent(out) :: status

    status = otmesh_velocity(self%handle, velocity, size(velocity, kind=c_int64_t))
  end subroutine

  subroutine cell_areas(self, areas, status)
    class(otmesh_mover), intent(in) :: self
    real(c_double), intent(inout) :: areas(:)
    integer, intent(out) :: status

    status = otmesh_cell_areas(self%handle, areas, size(areas, kind=c_int64_t))
  end subroutine

  !> areas(corner, cell) is what the cell gained across the edge from that corner to the next.
  subroutine swept_areas(self, areas, status)
    class(otmesh_mover), intent(in) :: self
    real(c_double), intent(inout) :: areas(:, :)
    integer, intent(out) :: status

    status = otmesh_swept_areas(self%handle, areas, size(areas, kind=c_int64_t))
  end subroutine

  subroutine remap_nodes(self, values, status)
    class(otmesh_mover), intent(in) :: self
    real(c_double), intent(inout) :: values(:)
    integer, intent(out) :: status

    status = otmesh_remap_nodes(self%handle, values, size(values, kind=c_int64_t))
  end subroutine

  subroutine remap_cells(self, values, status)
    class(otmesh_mover), intent(in) :: self
    real(c_double), intent(inout) :: values(:)
    integer, intent(out) :: status

    status = otmesh_remap_cells(self%handle, values, size(values, kind=c_int64_t))
  end subroutine

  subroutine report(self, name, figure, status)
    class(otmesh_mover), intent(in) :: self
    character(*), intent(in) :: name
    real(c_double), intent(out) :: figure
    integer, intent(out) :: status

    status = otmesh_report(self%handle, trim(name)//c_null_char, figure)
  end subroutine

  !> Why the last failed call failed.
  function otmesh_message() result(message)
    character(:), allocatable :: message
    character(kind=c_char), pointer :: characters(:)

    call c_f_pointer(c_message(), characters, [strlen(c_message())])
    allocate (character(size(characters)) :: message)
    if (size(characters) > 0) message = transfer(characters, message)
  end function
end module
