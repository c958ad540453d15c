!> Finite volumes on a mesh that may move: linear upwind fluxes from least-squares gradients, and SSPRK3.
module scheme
  use grid
  implicit none
  private
  public :: geometry, measure, advance

  !> What the reconstruction needs at one time.
  type :: geometry
    !> For each edge of each cell, the weights of the differences to the four neighbours in the value there.
    real(dp), allocatable :: weights(:, :, :)
  end type

contains

  function measure(own, points) result(shape)
    type(part), intent(in) :: own
    real(dp), intent(in) :: points(:, :)
    type(geometry) :: shape
    real(dp) :: centres(3, own%cells + own%halo), frame(3, 2), apart(2, 4), scaled(2, 4), normal(2, 2), edge(3), to_edge(2)
    integer :: cell, k

    do cell = 1, own%cells
      centres(:, cell) = centroid(points(:, own%nodes(:, cell)))
    end do
    call exchange(own, centres)
    allocate (shape%weights(4, 4, own%cells))
    do cell = 1, own%cells
      frame(:, 1) = unit(cross(centres(:, cell), points(:, own%nodes(1, cell))))
      frame(:, 2) = cross(centres(:, cell), frame(:, 1))
      do k = 1, 4
        apart(:, k) = matmul(centres(:, own%neighbours(k, cell)), frame)
        scaled(:, k) = apart(:, k)/sum(apart(:, k)**2)
      end do
      normal = matmul(scaled, transpose(apart))
      normal = reshape([normal(2, 2), -normal(2, 1), -normal(1, 2), normal(1, 1)], [2, 2]) &
               /(normal(1, 1)*normal(2, 2) - normal(1, 2)*normal(2, 1))
      do k = 1, 4
        edge = unit(points(:, own%nodes(k, cell)) + points(:, own%nodes(mod(k, 4) + 1, cell)))
        to_edge = matmul(matmul(edge, frame), normal)
        shape%weights(:, k, cell) = matmul(to_edge, scaled)
      end do
    end do
  end function

  pure function centroid(corners)
    real(dp), intent(in) :: corners(3, 4)
    real(dp) :: centroid(3)
    integer :: k

    centroid = 0
    do k = 2, 3
      centroid = centroid + (corners(:, 1) + corners(:, k) + corners(:, k + 1)) &
                 *dot_product(corners(:, 1), cross(corners(:, k), corners(:, k + 1)))
    end do
    centroid = unit(centroid)
  end function

  !> One step for tracers(tracer, cell). outflows(edge, cell) is the volume that leaves in it, relative to the moving edge.
  subroutine advance(own, before, after, outflows, old_areas, new_areas, tracers)
    type(part), intent(in) :: own
    type(geometry), intent(in) :: before, after
    real(dp), intent(in) :: outflows(:, :), old_areas(:), new_areas(:)
    real(dp), intent(inout) :: tracers(:, :)
    real(dp), dimension(size(tracers, 1), own%cells) :: masses, first, second, old, new

    old = spread(old_areas, 1, size(tracers, 1))
    new = spread(new_areas, 1, size(tracers, 1))
    masses = tracers*old
    first = losses(own, before, outflows, tracers)
    second = losses(own, after, outflows, (masses - first)/new)
    tracers = (masses - (first + second)/4)/((old + new)/2)
    tracers = (masses - (first + second + 4*losses(own, geometry((before%weights + after%weights)/2), outflows, tracers))/6)/new
  end subroutine

  !> The mass that leaves each cell. The upwind cell works out each flux, so that both see the very same.
  function losses(own, shape, outflows, tracers)
    type(part), intent(in) :: own
    type(geometry), intent(in) :: shape
    real(dp), intent(in) :: outflows(:, :), tracers(:, :)
    real(dp) :: losses(size(tracers, 1), own%cells)
    real(dp) :: q(size(tracers, 1), own%cells + own%halo), fluxes(4*size(tracers, 1), own%cells + own%halo), rises(4)
    integer :: cell, k, t

    q(:, :own%cells) = tracers
    call exchange(own, q)
    do cell = 1, own%cells
      do t = 1, size(tracers, 1)
        rises = q(t, own%neighbours(:, cell)) - q(t, cell)
        do k = 1, 4
          fluxes(4*t - 4 + k, cell) = max(outflows(k, cell), 0d0)*(q(t, cell) + sum(rises*shape%weights(:, k, cell)))
        end do
      end do
    end do
    call exchange(own, fluxes)
    losses = 0
    do concurrent(cell=1:own%cells)
      do t = 1, size(tracers, 1)
        do k = 1, 4
          losses(t, cell) = losses(t, cell) + fluxes(4*t - 4 + k, cell) &
                            - fluxes(4*t - 4 + own%facing(k, cell), own%neighbours(k, cell))
        end do
      end do
    end do
  end function
end module
