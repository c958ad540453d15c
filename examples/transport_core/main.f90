!> Carries a cosine bell once round the sphere by solid-body rotation at 45° to the equator: test 1 of Williamson
!> et al. (1992), on the unit sphere and in unit time. A second tracer starts as 1 everywhere, and should stay so.
!>
!>     transport_core fixed|moving N [FILE]
!>
!> It prints JSON. FILE.RANK gets each cell's corners, tracer and error at the end.
program transport_core
  use mpi_f08
  use otmesh
  use grid
  use scheme
  implicit none
  real(dp), parameter :: axis(3) = [-1d0, 0d0, 1d0]/sqrt(2d0), start(3) = [0d0, -1d0, 0d0], radius = 1d0/3
  !> The share of a cell's volume that may leave it in a step.
  real(dp), parameter :: courant = 0.8d0
  !> Cells in the bell are about this many times smaller than those far away.
  real(dp), parameter :: contrast = 12
  type(part) :: own
  type(otmesh_mover) :: mesh
  type(geometry) :: before, after
  real(dp), allocatable :: tracers(:, :), areas(:), old(:, :), new(:, :), swept(:, :), exact(:)
  real(dp) :: mass, transport_seconds = 0, moving_seconds = 0, sums(3), largest(3)
  character(4096) :: mode, argument
  integer :: n, moves, move, rank, status, provided, steps = 0

  call MPI_Init_thread(MPI_THREAD_FUNNELED, provided)
  call MPI_Comm_rank(MPI_COMM_WORLD, rank)
  call get_command_argument(1, mode)
  call get_command_argument(2, argument)
  read (argument, *, iostat=status) n
  if (status /= 0 .or. (mode /= "fixed" .and. mode /= "moving")) error stop "usage: transport_core fixed|moving N [FILE]"
  own = decompose(n)
  new = own%points
  allocate (tracers(2, own%cells), areas(own%cells), swept(4, own%cells), source=1d0)
  swept = 0

  moving_seconds = -MPI_Wtime()
  call mesh%create(MPI_COMM_WORLD, reshape(own%node_numbers(pack(own%nodes, .true.)), shape(own%nodes)), own%node_numbers, &
                   own%points, status, options="tolerance=2e-2 smoothing=6 threads=1")
  call check()
  ! The first mesh settles on the tracer as it is sampled there.
  do move = 1, merge(4, 0, mode == "moving")
    tracers(1, :) = bell()
    call follow_tracer(0d0)
  end do
  call mesh%cell_areas(areas, status)
  moving_seconds = merge(moving_seconds + MPI_Wtime(), 0d0, mode == "moving")
  tracers(1, :) = bell()
  call MPI_Allreduce(sum(areas*tracers(1, :)), mass, 1, MPI_DOUBLE_PRECISION, MPI_SUM, MPI_COMM_WORLD)

  ! The bell passes half an unmoved cell between moves.
  moves = 8*n
  after = measure(own, new)
  do move = 1, moves
    old = new
    if (mode == "moving") then
      moving_seconds = moving_seconds - MPI_Wtime()
      call follow_tracer(1d0/moves)
      call mesh%swept_areas(swept, status)
      moving_seconds = moving_seconds + MPI_Wtime()
    end if
    transport_seconds = transport_seconds - MPI_Wtime()
    call transport(1d0/moves)
    transport_seconds = transport_seconds + MPI_Wtime()
  end do

  ! The mover's areas, not the scheme's own, so that the mass also tests the geometric conservation law.
  call mesh%cell_areas(areas, status)
  call check()
  call mesh%destroy()
  exact = bell()
  call MPI_Allreduce([sum(areas*(tracers(1, :) - exact)**2), sum(areas*exact**2), sum(areas*tracers(1, :))], sums, 3, &
                     MPI_DOUBLE_PRECISION, MPI_SUM, MPI_COMM_WORLD)
  call MPI_Allreduce([maxval(abs(tracers(2, :) - 1)), transport_seconds, moving_seconds], largest, 3, &
                     MPI_DOUBLE_PRECISION, MPI_MAX, MPI_COMM_WORLD)
  if (command_argument_count() > 2) call write_cells()
  if (rank == 0) print '(a, i0, 5(a, es12.5), a)', '{"steps": ', steps, ', "error": ', sqrt(sums(1)/sums(2)), &
    ', "mass_drift": ', abs(sums(3)/mass - 1), ', "constant_drift": ', largest(1), &
    ', "transport_seconds": ', largest(2), ', "moving_seconds": ', largest(3), '}'
  call MPI_Finalize()

contains

  subroutine check()
    if (status /= OTMESH_OK) error stop otmesh_message()
  end subroutine

  !> The monitor saturates early, so that the bell's foot is as well resolved as its top.
  subroutine follow_tracer(dt)
    real(dp), intent(in) :: dt

    call mesh%step_cells(1 + (contrast - 1)*tanh(8*max(tracers(1, :), 0d0)), dt, status)
    if (status == OTMESH_OK) call mesh%coordinates(new, status)
    call check()
  end subroutine

  !> Takes as many steps as are stable, while the nodes go evenly from `old` to `new`.
  subroutine transport(dt)
    real(dp), intent(in) :: dt
    real(dp) :: outflows(4, own%cells), gains(own%cells), fastest
    integer :: step, substeps

    gains = sum(swept, 1)
    outflows = dt*volume_fluxes(between(0.5d0)) - swept
    call MPI_Allreduce(maxval(sum(max(outflows, 0d0), 1)/min(areas, areas + gains)), fastest, 1, &
                       MPI_DOUBLE_PRECISION, MPI_MAX, MPI_COMM_WORLD)
    substeps = ceiling(fastest/courant)
    do step = 1, substeps
      before = after
      if (mode == "moving") then
        after = measure(own, between(real(step, dp)/substeps))
        outflows = dt*volume_fluxes(between((step - 0.5d0)/substeps)) - swept
      end if
      call advance(own, before, after, outflows/substeps, areas, areas + gains/substeps, tracers)
      areas = areas + gains/substeps
    end do
    steps = steps + substeps
  end subroutine

  function between(share) result(points)
    real(dp), intent(in) :: share
    real(dp) :: points(3, size(old, 2))
    integer :: node

    do node = 1, size(old, 2)
      points(:, node) = unit(old(:, node) + share*(new(:, node) - old(:, node)))
    end do
  end function

  !> Differences of the streamfunction, so that each cell's add up to zero.
  function volume_fluxes(points) result(fluxes)
    real(dp), intent(in) :: points(:, :)
    real(dp) :: fluxes(4, own%cells), stream(size(points, 2))
    integer :: k

    stream = 2*pi*matmul(axis, points)
    do k = 1, 4
      fluxes(k, :) = stream(own%nodes(mod(k, 4) + 1, :)) - stream(own%nodes(k, :))
    end do
  end function

  !> The bell's average over each cell, by Gauss's rule with three points each way.
  function bell() result(averages)
    real(dp), parameter :: at(3) = (1 + sqrt(0.6d0)*[-1, 0, 1])/2, weights(3) = [5, 8, 5]
    real(dp) :: averages(own%cells), corners(3, 4), point(3), weight, total
    integer :: cell, i, j

    do cell = 1, own%cells
      corners = new(:, own%nodes(:, cell))
      averages(cell) = 0
      total = 0
      do i = 1, 3
        do j = 1, 3
          associate (u => at(i), v => at(j))
            point = matmul(corners, [(1 - u)*(1 - v), u*(1 - v), u*v, (1 - u)*v])
            weight = weights(i)*weights(j)/norm2(point)**3 &
                     *dot_product(point, cross(matmul(corners, [v - 1, 1 - v, v, -v]), matmul(corners, [u - 1, -u, u, 1 - u])))
          end associate
          averages(cell) = averages(cell) + weight*(1 + cos(pi*min(acos(min(dot_product(unit(point), start), 1d0))/radius, 1d0)))/2
          total = total + weight
        end do
      end do
      averages(cell) = averages(cell)/total
    end do
  end function

  subroutine write_cells()
    character(12) :: suffix
    integer :: file, cell

    call get_command_argument(3, argument)
    write (suffix, '(".", i0)') rank
    open (newunit=file, file=trim(argument)//trim(suffix), action="write", status="replace")
    write (file, '(14es16.7e3)') (new(:, own%nodes(:, cell)), tracers(1, cell), tracers(1, cell) - exact(cell), cell=1, own%cells)
    close (file)
  end subroutine
end program
