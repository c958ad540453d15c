!> What the scheme needs to know of the mesh: its edges, which stay, and its metric terms, which move.
module metrics
  use grid
  implicit none
  private
  public :: edge, geometry, list_edges, measure, interpolate

  !> Each edge of this rank's cells is listed once. The second cell may be in the halo.
  type :: edge
    integer :: cells(2), sides(2)
  end type

  type :: geometry
    real(dp), allocatable :: centres(:, :)
    !> For each side of each cell, the weights of the differences to the four neighbours in the value there.
    real(dp), allocatable :: weights(:, :, :)
    !> For each edge, its unit normal out of the first cell, and then its length.
    real(dp), allocatable :: normals(:, :)
  end type

  !> With this share of the curvature towards a neighbour, values on the sides are third order on an even mesh.
  real(dp), parameter :: kappa = 1d0/3

contains

  function list_edges(own) result(edges)
    type(part), intent(in) :: own
    type(edge), allocatable :: edges(:)
    integer :: cell, k, found

    allocate (edges(4*own%cells))
    found = 0
    do cell = 1, own%cells
      do k = 1, 4
        if (own%neighbours(k, cell) < cell) cycle
        found = found + 1
        edges(found) = edge([cell, own%neighbours(k, cell)], [k, own%facing(k, cell)])
      end do
    end do
    edges = edges(:found)
  end function

  function measure(own, edges, points) result(shape)
    type(part), intent(in) :: own
    type(edge), intent(in) :: edges(:)
    real(dp), intent(in) :: points(:, :)
    type(geometry) :: shape
    real(dp) :: corners(3, 4), normal(3), sine
    integer :: cell, k

    allocate (shape%centres(3, own%cells + own%halo), shape%weights(4, 4, own%cells), shape%normals(4, size(edges)))
    do cell = 1, own%cells
      corners = points(:, own%nodes(:, cell))
      shape%centres(:, cell) = centroid(corners)
    end do
    call exchange(own, shape%centres)
    do cell = 1, own%cells
      corners = points(:, own%nodes(:, cell))
      shape%weights(:, :, cell) = side_weights(shape%centres, cell, own%neighbours(:, cell), corners)
    end do
    do k = 1, size(edges)
      associate (nodes => own%nodes(:, edges(k)%cells(1)), side => edges(k)%sides(1))
        normal = cross(points(:, nodes(mod(side, 4) + 1)), points(:, nodes(side)))
      end associate
      sine = sqrt(sum(normal**2))
      shape%normals(:, k) = [normal/sine, sine*(1 + sine**2/6)]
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

  !> A least-squares gradient carries the value to each side, and a share of what it misses in the neighbour there is added.
  !> So linear fields are exact on any mesh.
  pure function side_weights(centres, cell, neighbours, corners) result(weights)
    real(dp), intent(in) :: centres(:, :), corners(3, 4)
    integer, intent(in) :: cell, neighbours(4)
    real(dp) :: weights(4, 4), first(3), second(3), middle(3), x(4), y(4), scaling(4), xx, xy, yy, by_x(4), by_y(4)
    integer :: k

    first = unit(cross(centres(:, cell), corners(:, 1)))
    second = cross(centres(:, cell), first)
    do k = 1, 4
      x(k) = dot_product(centres(1:3, neighbours(k)), first)
      y(k) = dot_product(centres(1:3, neighbours(k)), second)
    end do
    scaling = 1/(x**2 + y**2)
    xx = sum(scaling*x*x)
    xy = sum(scaling*x*y)
    yy = sum(scaling*y*y)
    scaling = scaling/(xx*yy - xy**2)
    by_x = scaling*(yy*x - xy*y)
    by_y = scaling*(xx*y - xy*x)
    do k = 1, 4
      middle = unit(corners(:, k) + corners(:, mod(k, 4) + 1))
      weights(:, k) = by_x*(dot_product(middle, first) - kappa/2*x(k)) + by_y*(dot_product(middle, second) - kappa/2*y(k))
      weights(k, k) = weights(k, k) + kappa/2
    end do
  end function

  !> The terms a `share` of the way through a move, to second order in its length.
  subroutine interpolate(before, after, share, now)
    type(geometry), intent(in) :: before, after
    real(dp), intent(in) :: share
    type(geometry), intent(inout) :: now
    integer :: cell

    now%weights = before%weights + share*(after%weights - before%weights)
    now%normals = before%normals + share*(after%normals - before%normals)
    do cell = 1, size(now%centres, 2)
      now%centres(:, cell) = unit((1 - share)*before%centres(1:3, cell) + share*after%centres(1:3, cell))
    end do
  end subroutine
end module
