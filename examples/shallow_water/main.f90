!> A shallow-water model on a cubed sphere that may move.
!>
!>     shallow_water lake|williamson|galewsky|modons fixed|once|moving N DAYS FILE [stop|resume]
!>
!> The mesh has N cells along each side of a panel. It stays uniform, is adapted once to the initial state, or moves
!> throughout. The program prints JSON. FILE.RANK gets 15 doubles for each cell at the end: its corners, area, surface and
!> vorticity. With `stop` it ends halfway and writes a checkpoint instead, from which `resume` goes on.
program shallow_water
  use mpi_f08
  use otmesh
  use grid
  use metrics
  use cases
  use dynamics
  implicit none
  !> A mesh of N = 32 moves this often, and a finer one in proportion: about as the flow crosses one of its small cells.
  real(dp), parameter :: moves_a_day = 8
  character(*), parameter :: travelling_bump = "1 + 3*exp(-3*dist(45*t, 30)^2)"
  type(test_case) :: setup
  type(part) :: own
  type(edge), allocatable :: edges(:)
  type(otmesh_mover) :: mesh
  type(geometry) :: before, after
  type(flow) :: state
  real(dp), allocatable :: points(:, :), swept(:, :)
  real(dp) :: days, mass, flow_seconds = 0, moving_seconds = 0
  character(:), allocatable :: mode, file, leg
  integer :: n, moves, move, done = 0, steps = 0, failures = 0, rank, status, provided

  call MPI_Init_thread(MPI_THREAD_FUNNELED, provided)
  call MPI_Comm_rank(MPI_COMM_WORLD, rank)
  call read_arguments()
  own = decompose(n)
  edges = list_edges(own)
  points = own%points
  allocate (swept(4, own%cells), state%areas(own%cells), state%contents(4, own%cells), state%bottom(own%cells), source=0d0)
  moves = max(2, nint(days*moves_a_day*merge(n/32d0, 1d0, mode == "moving")))

  moving_seconds = -MPI_Wtime()
  call mesh%create(MPI_COMM_WORLD, reshape(own%node_numbers(pack(own%nodes, .true.)), shape(own%nodes)), own%node_numbers, &
                   own%points, status, options="tolerance=1e-2")
  call check()
  if (leg == "resume") then
    call read_checkpoint()
  else
    ! The first mesh settles on the initial state as it is sampled there.
    call set_initial_state()
    do move = 1, merge(0, 5, mode == "fixed")
      call move_mesh(0d0, 0d0)
      call check()
      call set_initial_state()
    end do
    mass = total(state%contents(1, :))
  end if
  moving_seconds = merge(0d0, moving_seconds + MPI_Wtime(), mode == "fixed")

  do move = done + 1, merge(moves/2, moves, leg == "stop")
    before = after
    if (mode == "moving") then
      moving_seconds = moving_seconds - MPI_Wtime()
      call move_mesh(days*move/moves, days/moves)
      ! A step that fails is a move of zero, so the flow can go on.
      if (status == OTMESH_NO_VALID_MESH) failures = failures + 1
      if (status /= OTMESH_NO_VALID_MESH) call check()
      call mesh%swept_areas(swept, status)
      moving_seconds = moving_seconds + MPI_Wtime()
    end if
    flow_seconds = flow_seconds - MPI_Wtime()
    call advance(own, edges, setup, before, after, swept, days*day/moves, state, steps)
    flow_seconds = flow_seconds + MPI_Wtime()
  end do

  if (leg == "stop") call write_checkpoint()
  if (leg /= "stop") call write_results()
  call mesh%destroy()
  call MPI_Finalize()

contains

  function argument(position)
    integer, intent(in) :: position
    character(:), allocatable :: argument
    integer :: length

    call get_command_argument(position, length=length)
    allocate (character(length) :: argument)
    if (length > 0) call get_command_argument(position, argument)
  end function

  subroutine read_arguments()
    character(:), allocatable :: numbers
    character(12) :: suffix

    setup = find_case(argument(1))
    mode = argument(2)
    numbers = argument(3)//" "//argument(4)
    read (numbers, *, iostat=status) n, days
    write (suffix, '(".", i0)') rank
    file = argument(5)//trim(suffix)
    leg = argument(6)
    if (status == 0 .and. allocated(setup%name) .and. command_argument_count() >= 5) then
      if (n > 1 .and. days > 0 .and. any(mode == ["fixed ", "once  ", "moving"]) &
          .and. any(leg == ["      ", "stop  ", "resume"])) return
    end if
    error stop "usage: shallow_water lake|williamson|galewsky|modons fixed|once|moving N DAYS FILE [stop|resume]"
  end subroutine

  subroutine check()
    if (status /= OTMESH_OK) error stop otmesh_message()
  end subroutine

  real(dp) function total(values)
    real(dp), intent(in) :: values(:)
    integer, parameter :: wide = selected_real_kind(18)

    call MPI_Allreduce(real(sum(real(values, wide)), dp), total, 1, MPI_DOUBLE_PRECISION, MPI_SUM, MPI_COMM_WORLD)
  end function

  !> To the mesh for a `time` in days, which is `dt` after the last. It leaves the step's status.
  subroutine move_mesh(time, dt)
    real(dp), intent(in) :: time, dt
    integer :: ignored

    if (setup%is_forced) then
      call mesh%step_expression(travelling_bump, time, dt, status)
    else
      call mesh%step_cell_field(vorticity(own, edges, setup, after, points, state), dt, status)
    end if
    call mesh%coordinates(points, ignored)
    after = measure(own, edges, points)
  end subroutine

  !> Averages by Gauss's rule with two points each way.
  subroutine set_initial_state()
    real(dp), parameter :: at(2) = (1 + [-1, 1]/sqrt(3d0))/2
    real(dp) :: corners(3, 4), point(3), mean(5), weight, weights
    integer :: cell, i, j

    call mesh%cell_areas(state%areas, status)
    after = measure(own, edges, points)
    do cell = 1, own%cells
      corners = points(:, own%nodes(:, cell))
      mean = 0
      weights = 0
      do i = 1, 2
        do j = 1, 2
          associate (u => at(i), v => at(j))
            point = unit(matmul(corners, [(1 - u)*(1 - v), u*(1 - v), u*v, (1 - u)*v]))
            weight = dot_product(point, cross(matmul(corners, [v - 1, 1 - v, v, -v]), matmul(corners, [u - 1, -u, u, 1 - u])))
          end associate
          mean = mean + weight*initial_state(setup, point)
          weights = weights + weight
        end do
      end do
      mean = mean/weights
      mean(2:4) = mean(2:4) - dot_product(mean(2:4), after%centres(:, cell))*after%centres(:, cell)
      state%contents(:, cell) = state%areas(cell)*(mean(1) - mean(5))*[1d0, mean(2:4)]
      state%bottom(cell) = state%areas(cell)*mean(5)
    end do
  end subroutine

  subroutine write_checkpoint()
    real(dp), allocatable :: of_mesh(:, :)
    integer :: stream

    call mesh%state(of_mesh, status)
    call check()
    open (newunit=stream, file=file//".checkpoint", access="stream", action="write", status="replace")
    write (stream) moves/2, steps, mass, state%areas, state%contents, state%bottom, size(of_mesh, 1), of_mesh
    close (stream)
  end subroutine

  subroutine read_checkpoint()
    real(dp), allocatable :: of_mesh(:, :)
    integer :: stream, width

    open (newunit=stream, file=file//".checkpoint", access="stream", action="read", status="old")
    read (stream) done, steps, mass, state%areas, state%contents, state%bottom, width
    allocate (of_mesh(width, own%cells))
    read (stream) of_mesh
    close (stream)
    call mesh%restore(of_mesh, status)
    if (status == OTMESH_OK .and. mode /= "fixed") call mesh%coordinates(points, status)
    call check()
    after = measure(own, edges, points)
  end subroutine

  subroutine write_results()
    real(dp) :: areas(own%cells), surfaces(own%cells), vorticities(own%cells), exact(own%cells), found(5), largest(3), drift, error
    integer :: stream, cell

    ! The mover's areas and not the scheme's own, so that the mass also tests the geometric conservation law.
    call mesh%cell_areas(areas, status)
    drift = abs(total(areas*state%contents(1, :)/state%areas)/mass - 1)
    surfaces = (state%contents(1, :) + state%bottom)/state%areas
    vorticities = vorticity(own, edges, setup, after, points, state)
    do cell = 1, own%cells
      found = initial_state(setup, after%centres(:, cell))
      exact(cell) = found(1)
    end do
    error = sqrt(total(areas*(surfaces - exact)**2)/total(areas*exact**2))
    call MPI_Allreduce([flow_seconds, moving_seconds, maxval(norm2(state%contents(2:, :), 1)/state%contents(1, :))], largest, 3, &
                       MPI_DOUBLE_PRECISION, MPI_MAX, MPI_COMM_WORLD)
    open (newunit=stream, file=file, access="stream", action="write", status="replace")
    write (stream) (points(:, own%nodes(:, cell)), areas(cell), surfaces(cell), vorticities(cell), cell=1, own%cells)
    close (stream)
    if (rank == 0) print '(2(a, i0), 5(a, es12.5), a)', '{"steps": ', steps, ', "failed_moves": ', failures, &
      ', "flow_seconds": ', largest(1), ', "moving_seconds": ', largest(2), ', "mass_drift": ', drift, &
      ', "surface_change": ', error, ', "fastest_radii_a_day": ', largest(3)*day, '}'
  end subroutine
end program
