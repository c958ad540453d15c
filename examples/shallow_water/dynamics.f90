!> The shallow-water equations in flux form on a moving mesh of the sphere: finite volumes, and SSPRK3.
!>
!> Momentum has three Cartesian components, so there are no metric terms but the projection on the tangent plane. Fluxes
!> are taken relative to the moving edges, whose swept areas also change the cells' areas, so a constant stays constant. The
!> bottom is carried by the mesh's motion in the same way, and the pressure acts through differences in the surface's
!> height, so a lake stays at rest.
module dynamics
  use mpi_f08
  use grid
  use metrics
  use cases, only: gravity, test_case
  implicit none
  private
  public :: flow, advance, vorticity

  !> Integrals over each of this rank's cells.
  type :: flow
    real(dp), allocatable :: areas(:)
    !> Of the depth, and then of the momentum.
    real(dp), allocatable :: contents(:, :)
    !> Of the bottom's height.
    real(dp), allocatable :: bottom(:)
  end type

  !> Space for one stage. The primitive variables are the surface's height and the velocity.
  type :: workspace
    real(dp), allocatable :: primitives(:, :), on_sides(:, :), depths(:), bottom(:, :), bottom_on_sides(:, :)
    real(dp), allocatable :: rates(:, :), bottom_rates(:)
  end type

  !> The share of a cell's area that the fastest waves may sweep through half of its perimeter in a step.
  real(dp), parameter :: courant = 1.4d0

contains

  function new_workspace(own) result(work)
    type(part), intent(in) :: own
    type(workspace) :: work

    associate (cells => own%cells + own%halo)
      allocate (work%primitives(4, cells), work%on_sides(16, cells), work%depths(cells), work%bottom(1, cells), &
                work%bottom_on_sides(4, cells), work%rates(4, cells), work%bottom_rates(cells), source=0d0)
    end associate
  end function

  !> Goes on for a `duration` in which the mesh moves evenly between two shapes, and its cells gain the areas `swept` across
  !> their sides. Adds the steps that this takes to `steps`.
  subroutine advance(own, edges, setup, before, after, swept, duration, state, steps)
    type(part), intent(in) :: own
    type(edge), intent(in) :: edges(:)
    type(test_case), intent(in) :: setup
    type(geometry), intent(in) :: before, after
    real(dp), intent(in) :: swept(:, :), duration
    type(flow), intent(inout) :: state
    integer, intent(inout) :: steps
    !> Each stage starts again from the step's first state, in part, and ends at a share of the step.
    real(dp), parameter :: restart(3) = [0d0, 0.75d0, 1d0/3], reached(3) = [1d0, 0.5d0, 1d0]
    type(workspace) :: work
    type(geometry) :: now
    type(flow) :: first
    real(dp), allocatable :: sweeps(:), gains(:), centres(:, :)
    real(dp) :: dt
    integer :: count, step, stage, k
    logical :: is_moving

    work = new_workspace(own)
    sweeps = [(swept(edges(k)%sides(1), edges(k)%cells(1))/duration, k=1, size(edges))]
    count = ceiling(duration*fastest_rate(own, edges, after, sweeps, min(state%areas, state%areas + sum(swept, 1)), state)/courant)
    dt = duration/count
    gains = sum(swept, 1)/count
    is_moving = any(swept /= 0)
    now = before
    do step = 1, count
      if (is_moving) then
        centres = now%centres
        call interpolate(before, after, (step - 0.5d0)/count, now)
        call turn_momentum(centres, now%centres, state%contents)
      end if
      call copy(state, first)
      do stage = 1, 3
        call reconstruct(own, setup%has_bottom, now, state, work)
        if (setup%has_bottom) work%bottom_rates = 0
        call add_fluxes(size(edges), edges, setup%has_bottom, now%normals, sweeps, work%primitives, work%depths, work%on_sides, &
                        work%bottom_on_sides, work%rates, work%bottom_rates)
        call take_stage(own%cells, now%centres, setup%rotation, restart(stage), dt, first%contents, work%rates, state%contents)
        if (setup%has_bottom) state%bottom = restart(stage)*(first%bottom - state%bottom) + state%bottom &
                                             + (1 - restart(stage))*dt*work%bottom_rates(:own%cells)
        if (is_moving) state%areas = first%areas + reached(stage)*gains
      end do
    end do
    if (is_moving) call turn_momentum(now%centres, after%centres, state%contents)
    steps = steps + count
  end subroutine

  !> Unlike assignment of the whole, this keeps the memory that `to` has.
  subroutine copy(from, to)
    type(flow), intent(in) :: from
    type(flow), intent(inout) :: to

    to%areas = from%areas
    to%contents = from%contents
    to%bottom = from%bottom
  end subroutine

  !> The largest rate, on any rank, at which waves sweep the `areas` of cells.
  real(dp) function fastest_rate(own, edges, shape, sweeps, areas, state)
    type(part), intent(in) :: own
    type(edge), intent(in) :: edges(:)
    type(geometry), intent(in) :: shape
    real(dp), intent(in) :: sweeps(:), areas(:)
    type(flow), intent(in) :: state
    real(dp) :: rates(own%cells), speed
    integer :: k, side

    rates = 0
    do k = 1, size(edges)
      do side = 1, merge(2, 1, edges(k)%cells(2) <= own%cells)
        associate (cell => edges(k)%cells(side))
          speed = dot_product(state%contents(2:4, cell), shape%normals(1:3, k))/state%contents(1, cell)
          rates(cell) = rates(cell) + abs(speed*shape%normals(4, k) - sweeps(k)) &
                        + sqrt(gravity*state%contents(1, cell)/state%areas(cell))*shape%normals(4, k)
        end associate
      end do
    end do
    if (.not. all(rates < huge(speed))) error stop "the flow has blown up"
    call MPI_Allreduce(maxval(rates/areas)/2, fastest_rate, 1, MPI_DOUBLE_PRECISION, MPI_MAX, MPI_COMM_WORLD)
  end function

  !> Transports each cell's momentum in parallel to its new centre. Projecting it would shorten it, at first order.
  subroutine turn_momentum(from, to, contents)
    real(dp), intent(in) :: from(3, *), to(3, *)
    real(dp), intent(inout), contiguous :: contents(:, :)
    integer :: cell

    do cell = 1, size(contents, 2)
      contents(2:4, cell) = contents(2:4, cell) - (from(:, cell) + to(:, cell)) &
                            *(dot_product(contents(2:4, cell), to(:, cell))/(1 + dot_product(from(:, cell), to(:, cell))))
    end do
  end subroutine

  !> Fills the values in the cells and on their sides, in the halo too.
  subroutine reconstruct(own, has_bottom, shape, state, work)
    type(part), intent(in) :: own
    logical, intent(in) :: has_bottom
    type(geometry), intent(in) :: shape
    type(flow), intent(in) :: state
    type(workspace), intent(inout) :: work
    real(dp) :: rises(4)
    integer :: cell

    call find_primitives(own%cells, state%areas, state%contents, work%depths, work%primitives)
    if (has_bottom) then
      work%bottom(1, :own%cells) = state%bottom/state%areas
      work%primitives(1, :own%cells) = work%primitives(1, :own%cells) + work%bottom(1, :own%cells)
      call exchange(own, work%bottom)
      do cell = 1, own%cells
        rises = work%bottom(1, own%neighbours(:, cell)) - work%bottom(1, cell)
        work%bottom_on_sides(:, cell) = work%bottom(1, cell) + matmul(rises, shape%weights(:, :, cell))
      end do
      call exchange(own, work%bottom_on_sides)
    end if
    call exchange(own, work%primitives)
    call extrapolate(own%cells, own%neighbours, shape%weights, work%primitives, work%on_sides)
    call exchange(own, work%on_sides)
  end subroutine

  !> The arrays have explicit shapes, here and below, so that the compiler can treat four variables as one vector.
  pure subroutine find_primitives(cells, areas, contents, depths, primitives)
    integer, intent(in) :: cells
    real(dp), intent(in) :: areas(cells), contents(4, cells)
    real(dp), intent(out) :: depths(cells), primitives(4, cells)
    integer :: cell

    depths = contents(1, :)/areas
    do cell = 1, cells
      primitives(1, cell) = depths(cell)
      primitives(2:4, cell) = contents(2:4, cell)*(1/contents(1, cell))
    end do
  end subroutine

  pure subroutine extrapolate(cells, neighbours, weights, primitives, on_sides)
    integer, intent(in) :: cells, neighbours(4, cells)
    real(dp), intent(in) :: weights(4, 4, cells), primitives(4, *)
    real(dp), intent(inout) :: on_sides(4, 4, *)
    real(dp) :: own, a, b, c, d
    integer :: cell, variable

    do cell = 1, cells
      !$omp simd private(own, a, b, c, d)
      do variable = 1, 4
        own = primitives(variable, cell)
        a = primitives(variable, neighbours(1, cell)) - own
        b = primitives(variable, neighbours(2, cell)) - own
        c = primitives(variable, neighbours(3, cell)) - own
        d = primitives(variable, neighbours(4, cell)) - own
        on_sides(variable, :, cell) = own + a*weights(1, :, cell) + b*weights(2, :, cell) + c*weights(3, :, cell) &
                                      + d*weights(4, :, cell)
      end do
    end do
  end subroutine

  !> Adds the Coriolis force to the `rates`, keeps their part along the sphere, applies them, and clears them.
  pure subroutine take_stage(cells, centres, rotation, restart, dt, first, rates, contents)
    integer, intent(in) :: cells
    real(dp), intent(in) :: centres(3, cells), rotation(3), restart, dt, first(4, cells)
    real(dp), intent(inout) :: rates(4, cells), contents(4, cells)
    real(dp) :: coriolis, upward, x, y, z
    integer :: cell

    do cell = 1, cells
      x = centres(1, cell)
      y = centres(2, cell)
      z = centres(3, cell)
      coriolis = 2*(rotation(1)*x + rotation(2)*y + rotation(3)*z)
      upward = rates(2, cell)*x + rates(3, cell)*y + rates(4, cell)*z
      rates(2, cell) = rates(2, cell) - upward*x - coriolis*(y*contents(4, cell) - z*contents(3, cell))
      rates(3, cell) = rates(3, cell) - upward*y - coriolis*(z*contents(2, cell) - x*contents(4, cell))
      rates(4, cell) = rates(4, cell) - upward*z - coriolis*(x*contents(3, cell) - y*contents(2, cell))
    end do
    contents = contents + restart*(first - contents) + (1 - restart)*dt*rates
    rates = 0
  end subroutine

  !> Each edge takes its speed and its surface from a linearised Riemann problem, and the rest from upwind. Jumps in the
  !> normal velocity are damped at the flow's speed and not the waves', which would wear slow vortices away. `sweeps`
  !> are the rates at which the edges sweep area, outwards from their first cells. The halo's rates are never used.
  pure subroutine add_fluxes(count, edges, has_bottom, normals, sweeps, primitives, depths, on_sides, bottom_on_sides, &
                             rates, bottom_rates)
    integer, intent(in) :: count
    type(edge), intent(in) :: edges(count)
    logical, intent(in) :: has_bottom
    real(dp), intent(in) :: normals(4, count), sweeps(count), primitives(4, *), depths(*), on_sides(4, 4, *), bottom_on_sides(4, *)
    real(dp), intent(inout) :: rates(4, *), bottom_rates(*)
    real(dp) :: left(4), right(4), flux(4), push(4), speeds(2), surface, bottom, depth, volume
    integer :: k, first, second

    bottom = 0
    do k = 1, count
      first = edges(k)%cells(1)
      second = edges(k)%cells(2)
      left = on_sides(:, edges(k)%sides(1), first)
      right = on_sides(:, edges(k)%sides(2), second)
      if (has_bottom) then
        bottom = merge(bottom_on_sides(edges(k)%sides(2), second), bottom_on_sides(edges(k)%sides(1), first), sweeps(k) > 0)
        bottom_rates(first) = bottom_rates(first) + bottom*sweeps(k)
        bottom_rates(second) = bottom_rates(second) - bottom*sweeps(k)
      end if
      speeds = [dot_product(left(2:4), normals(1:3, k)), dot_product(right(2:4), normals(1:3, k))]/2
      surface = (left(1) + right(1))/2
      volume = (sum(speeds) - sqrt(gravity/(surface - bottom))*(right(1) - left(1))/2)*normals(4, k) - sweeps(k)
      surface = surface - abs(sum(speeds))*(speeds(2) - speeds(1))*(1/gravity)
      depth = surface - bottom

      flux = merge(left, right, volume > 0)
      flux = volume*(flux(1) - bottom)*[1d0, flux(2), flux(3), flux(4)]
      push = gravity/2*normals(4, k)*[0d0, normals(1, k), normals(2, k), normals(3, k)]
      rates(:, first) = rates(:, first) - flux - (depth + depths(first))*(surface - primitives(1, first))*push
      rates(:, second) = rates(:, second) + flux + (depth + depths(second))*(surface - primitives(1, second))*push
    end do
  end subroutine

  !> Each cell's circulation, divided by its area.
  function vorticity(own, edges, setup, shape, points, state)
    type(part), intent(in) :: own
    type(edge), intent(in) :: edges(:)
    type(test_case), intent(in) :: setup
    type(geometry), intent(in) :: shape
    real(dp), intent(in) :: points(:, :)
    type(flow), intent(in) :: state
    real(dp) :: vorticity(own%cells), circulations(own%cells + own%halo), velocity(3), along(3)
    type(workspace) :: work
    integer :: k

    work = new_workspace(own)
    call reconstruct(own, setup%has_bottom, shape, state, work)
    circulations = 0
    do k = 1, size(edges)
      associate (cells => edges(k)%cells, sides => edges(k)%sides)
        velocity = (work%on_sides(4*sides(1) - 2:4*sides(1), cells(1)) + work%on_sides(4*sides(2) - 2:4*sides(2), cells(2)))/2
        along = points(:, own%nodes(mod(sides(1), 4) + 1, cells(1))) - points(:, own%nodes(sides(1), cells(1)))
        circulations(cells(1)) = circulations(cells(1)) + dot_product(velocity, along)
        circulations(cells(2)) = circulations(cells(2)) - dot_product(velocity, along)
      end associate
    end do
    vorticity = circulations(:own%cells)/state%areas
  end function
end module
