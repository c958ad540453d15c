!> Moves a host model's mesh so that cell areas follow a monitor.
!>
!> Each procedure ends in a status, and otmesh_message() explains a failure. Those that create, step or remap are
!> collective, and fail on every rank alike. otmesh.h describes the arguments.
module otmesh
  use, intrinsic :: iso_c_binding
  use mpi_f08, only: MPI_Comm
  implicit none
  private
  public :: otmesh_mover, otmesh_monitor, otmesh_interrupt, otmesh_message

  integer, parameter, public :: OTMESH_OK = 0, OTMESH_FAILURE = 1, OTMESH_BAD_INPUT = 2, OTMESH_NO_VALID_MESH = 3
  integer, parameter, public :: OTMESH_INTERRUPTED = 4

  type :: otmesh_mover
    private
    type(c_ptr) :: handle = c_null_ptr
    !> The shapes that arrays of this rank's nodes and cells have.
    integer :: nodes(2) = 0, cells(2) = 0
  contains
    procedure, private :: create_int64, create_int32, create_f08_int64, create_f08_int32
    !> From an `mpi` or `mpi_f08` communicator, and node numbers of either size.
    generic :: create => create_int64, create_int32, create_f08_int64, create_f08_int32
    procedure :: destroy, step_expression, step_callback, step_nodes, step_cells, step_node_field, step_cell_field
    procedure :: stay, set_interrupt, state => get_state, restore
    procedure :: coordinates => get_coordinates, velocity => get_velocity
    procedure :: cell_areas, swept_areas, remap_nodes, remap_cells, report
    procedure :: remap_node_fields, remap_cell_fields, remap_node_vectors, remap_cell_vectors, remap_mixing_ratios
  end type

  abstract interface
    !> Writes a positive value for each of points(3, :), which may lie anywhere in the domain.
    subroutine otmesh_monitor(points, values)
      import
      real(c_double), intent(in) :: points(:, :)
      real(c_double), intent(out) :: values(:)
    end subroutine

    !> Returns anything but 0 to stop a step. It is handed the context that came with it.
    integer(c_int) function otmesh_interrupt(context) bind(c)
      import
      type(c_ptr), value :: context
    end function

    integer(c_int) function with_rows(mover, values, length, each) bind(c)
      import
      type(c_ptr), value :: mover
      real(c_double) :: values(*)
      integer(c_int64_t), value :: length, each
    end function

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
  procedure(with_array), bind(c) :: otmesh_remap_nodes, otmesh_remap_cells, otmesh_state, otmesh_restore
  procedure(with_rows), bind(c) :: otmesh_remap_node_fields, otmesh_remap_cell_fields
  procedure(with_rows), bind(c) :: otmesh_remap_node_vectors, otmesh_remap_cell_vectors
  procedure(step_with_array), bind(c) :: otmesh_step_nodes, otmesh_step_cells, otmesh_step_node_field, otmesh_step_cell_field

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

    integer(c_int) function otmesh_remap_mixing_ratios(mover, density, density_length, ratios, ratios_length, &
                                                       levels, tracers) bind(c)
      import
      type(c_ptr), value :: mover
      real(c_double) :: density(*), ratios(*)
      integer(c_int64_t), value :: density_length, ratios_length, levels, tracers
    end function

    integer(c_int) function otmesh_state_width(mover, width) bind(c)
      import
      type(c_ptr), value :: mover
      integer(c_int64_t), intent(inout) :: width
    end function

    integer(c_int) function otmesh_stay(mover) bind(c)
      import
      type(c_ptr), value :: mover
    end function

    integer(c_int) function otmesh_set_interrupt(mover, should_stop, context) bind(c)
      import
      type(c_ptr), value :: mover, context
      type(c_funptr), value :: should_stop
    end function

    subroutine otmesh_complain_f(complaint) bind(c)
      import
      character(kind=c_char), intent(in) :: complaint(*)
    end subroutine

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
    integer(c_int64_t) :: coordinates_length, cell_nodes_length

    call self%destroy()
    text = c_null_char
    if (present(options)) text = options//c_null_char
    allocate (lengths(0), sides(0, 0))
    if (present(period)) lengths = period
    if (present(tagged_sides)) sides = tagged_sides
    self%nodes = [merge(2, 3, size(lengths) == 2), size(node_numbers)]
    self%cells = shape(cell_nodes)
    coordinates_length = untransposed("coordinates(axis, node)", shape(coordinates), self%nodes)
    cell_nodes_length = size(cell_nodes, kind=c_int64_t)
    if (all(self%cells(1) /= [3, 4, 8]) .and. any(self%cells(2) == [3, 4, 8])) then
      cell_nodes_length = untransposed("cell_nodes(corner, cell)", self%cells, self%cells([2, 1]))
    end if
    status = otmesh_create_f(int(comm, c_int), size(cell_nodes, 1, c_int), cell_nodes, cell_nodes_length, &
                             node_numbers, size(node_numbers, kind=c_int64_t), &
                             coordinates, coordinates_length, lengths, size(lengths, kind=c_int64_t), &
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

  subroutine step_node_field(self, values, dt, status)
    class(otmesh_mover), intent(inout) :: self
    real(c_double), intent(in) :: values(:), dt
    integer, intent(out) :: status

    status = otmesh_step_node_field(self%handle, values, size(values, kind=c_int64_t), dt)
  end subroutine

  subroutine step_cell_field(self, values, dt, status)
    class(otmesh_mover), intent(inout) :: self
    real(c_double), intent(in) :: values(:), dt
    integer, intent(out) :: status

    status = otmesh_step_cell_field(self%handle, values, size(values, kind=c_int64_t), dt)
  end subroutine

  subroutine stay(self, status)
    class(otmesh_mover), intent(inout) :: self
    integer, intent(out) :: status

    status = otmesh_stay(self%handle)
  end subroutine

  subroutine set_interrupt(self, should_stop, status, context)
    class(otmesh_mover), intent(inout) :: self
    procedure(otmesh_interrupt) :: should_stop
    integer, intent(out) :: status
    type(c_ptr), intent(in), optional :: context
    type(c_ptr) :: given

    given = c_null_ptr
    if (present(context)) given = context
    status = otmesh_set_interrupt(self%handle, c_funloc(should_stop), given)
  end subroutine

  !> Allocates and fills state(width, cell).
  subroutine get_state(self, state, status)
    class(otmesh_mover), intent(in) :: self
    real(c_double), allocatable, intent(out) :: state(:, :)
    integer, intent(out) :: status
    integer(c_int64_t) :: width

    width = 0
    status = otmesh_state_width(self%handle, width)
    allocate (state(width, self%cells(2)))
    if (status == OTMESH_OK) status = otmesh_state(self%handle, state, size(state, kind=c_int64_t))
  end subroutine

  subroutine restore(self, state, status)
    class(otmesh_mover), intent(inout) :: self
    real(c_double), intent(in) :: state(:, :)
    integer, intent(out) :: status

    status = otmesh_restore(self%handle, state, size(state, kind=c_int64_t))
  end subroutine

  subroutine get_coordinates(self, coordinates, status)
    class(otmesh_mover), intent(in) :: self
    real(c_double), intent(inout) :: coordinates(:, :)
    integer, intent(out) :: status

    status = otmesh_coordinates(self%handle, coordinates, untransposed("coordinates(axis, node)", shape(coordinates), self%nodes))
  end subroutine

  subroutine get_velocity(self, velocity, status)
    class(otmesh_mover), intent(in) :: self
    real(c_double), intent(inout) :: velocity(:, :)
    integer, intent(out) :: status

    status = otmesh_velocity(self%handle, velocity, untransposed("velocity(axis, node)", shape(velocity), self%nodes))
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

    status = otmesh_swept_areas(self%handle, areas, untransposed("areas(corner, cell)", shape(areas), self%cells))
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

  !> values(field, node).
  subroutine remap_node_fields(self, values, status)
    class(otmesh_mover), intent(in) :: self
    real(c_double), intent(inout) :: values(:, :)
    integer, intent(out) :: status
    integer(c_int64_t) :: length

    length = checked("values(field, node)", shape(values), [size(values, 1), self%nodes(2)])
    status = otmesh_remap_node_fields(self%handle, values, length, size(values, 1, c_int64_t))
  end subroutine

  !> values(axis, vector, node).
  subroutine remap_node_vectors(self, values, status)
    class(otmesh_mover), intent(in) :: self
    real(c_double), intent(inout) :: values(:, :, :)
    integer, intent(out) :: status
    integer(c_int64_t) :: length

    length = checked("values(axis, vector, node)", shape(values), [self%nodes(1), size(values, 2), self%nodes(2)])
    status = otmesh_remap_node_vectors(self%handle, values, length, size(values, 2, c_int64_t))
  end subroutine

  !> values(field, cell).
  subroutine remap_cell_fields(self, values, status)
    class(otmesh_mover), intent(in) :: self
    real(c_double), intent(inout) :: values(:, :)
    integer, intent(out) :: status
    integer(c_int64_t) :: length

    length = checked("values(field, cell)", shape(values), [size(values, 1), self%cells(2)])
    status = otmesh_remap_cell_fields(self%handle, values, length, size(values, 1, c_int64_t))
  end subroutine

  !> values(axis, vector, cell).
  subroutine remap_cell_vectors(self, values, status)
    class(otmesh_mover), intent(in) :: self
    real(c_double), intent(inout) :: values(:, :, :)
    integer, intent(out) :: status
    integer(c_int64_t) :: length

    length = checked("values(axis, vector, cell)", shape(values), [self%nodes(1), size(values, 2), self%cells(2)])
    status = otmesh_remap_cell_vectors(self%handle, values, length, size(values, 2, c_int64_t))
  end subroutine

  !> density(level, cell) and ratios(tracer, level, cell).
  subroutine remap_mixing_ratios(self, density, ratios, status)
    class(otmesh_mover), intent(in) :: self
    real(c_double), intent(inout) :: density(:, :), ratios(:, :, :)
    integer, intent(out) :: status
    integer(c_int64_t) :: density_length, ratios_length

    ratios_length = checked("ratios(tracer, level, cell)", shape(ratios), [size(ratios, 1), size(density, 1), self%cells(2)])
    density_length = checked("density(level, cell)", shape(density), [size(density, 1), self%cells(2)])
    status = otmesh_remap_mixing_ratios(self%handle, density, density_length, ratios, ratios_length, &
                                        size(density, 1, c_int64_t), size(ratios, 1, c_int64_t))
  end subroutine

  subroutine report(self, name, figure, status)
    class(otmesh_mover), intent(in) :: self
    character(*), intent(in) :: name
    real(c_double), intent(out) :: figure
    integer, intent(out) :: status

    status = otmesh_report(self%handle, trim(name)//c_null_char, figure)
  end subroutine

  !> The length of an array of this `form`. If its shape is not the `wanted` one, the call that is given it will say so.
  integer(c_int64_t) function checked(form, given, wanted) result(length)
    character(*), intent(in) :: form
    integer, intent(in) :: given(:), wanted(:)
    character(64) :: shapes(2)

    length = product(int(given, c_int64_t))
    if (all(given == wanted)) return
    write (shapes(1), '(*(i0, :, ", "))') given
    write (shapes(2), '(*(i0, :, ", "))') wanted
    call otmesh_complain_f(form//" has the shape ("//trim(shapes(1))//"), but must have ("//trim(shapes(2)) &
                           //"); is it transposed?"//c_null_char)
    length = -1
  end function

  !> The same for an array that may have any shape of the right size, but for the transposed one.
  integer(c_int64_t) function untransposed(form, given, wanted) result(length)
    character(*), intent(in) :: form
    integer, intent(in) :: given(2), wanted(2)

    length = checked(form, given, merge(wanted, given, all(given == wanted([2, 1])) .and. all(given > 1)))
  end function

  !> Why the last failed call failed.
  function otmesh_message() result(message)
    character(:), allocatable :: message
    character(kind=c_char), pointer :: characters(:)

    call c_f_pointer(c_message(), characters, [strlen(c_message())])
    allocate (character(size(characters)) :: message)
    if (size(characters) > 0) message = transfer(characters, message)
  end function
end module
