!> The core's own cubed sphere: its decomposition into runs of cells, and its halo exchange.
module grid
  use mpi_f08
  implicit none
  private
  public :: dp, pi, part, decompose, exchange, cross, unit

  integer, parameter :: dp = kind(1d0)
  real(dp), parameter :: pi = acos(-1d0)

  !> One rank's cells, and after them the halo cells that lie across their edges.
  type :: part
    integer :: cells, halo
    !> For each corner of each cell, anticlockwise: its local node, and the cell across the edge to the next corner.
    integer, allocatable :: nodes(:, :), neighbours(:, :)
    !> That edge's position in that cell.
    integer, allocatable :: facing(:, :)
    integer, allocatable :: node_numbers(:)
    real(dp), allocatable :: points(:, :)
    !> The cells that other ranks need, grouped by rank, and how many go to and come from each rank.
    integer, allocatable :: wanted(:), sends(:), receives(:)
  end type

contains

  pure function cross(a, b)
    real(dp), intent(in) :: a(3), b(3)
    real(dp) :: cross(3)

    cross = [a(2)*b(3) - a(3)*b(2), a(3)*b(1) - a(1)*b(3), a(1)*b(2) - a(2)*b(1)]
  end function

  pure function unit(a)
    real(dp), intent(in) :: a(3)
    real(dp) :: unit(3)

    unit = a/sqrt(sum(a**2))
  end function

  !> The place on the cube 0..2n of a point of a cell, given in half cells from its first corner.
  pure function place(n, cell, right, up)
    integer, intent(in) :: n, cell, right, up
    integer :: place(3), panel, u, v

    panel = cell/n**2
    u = 2*mod(cell, n) + right
    v = 2*mod(cell/n, n) + up
    place = cshift(merge([2*n, u, v], [0, v, u], panel < 3), -mod(panel, 3))
  end function

  !> The cell, from 0, whose centre is at a place. One that lies past the cube's edge is folded onto it.
  pure integer function cell_at(n, centre)
    integer, intent(in) :: n, centre(3)
    integer :: at(3), axis

    at = centre
    if (any(at < 0 .or. at > 2*n)) at = merge(min(max(at, 0), 2*n), min(max(at, 1), 2*n - 1), at < 0 .or. at > 2*n)
    axis = findloc(mod(at, 2), 0, 1) - 1
    at = cshift(at, axis)
    cell_at = merge(axis*n**2 + at(3)/2*n + at(2)/2, (axis + 3)*n**2 + at(2)/2*n + at(3)/2, at(1) > 0)
  end function

  !> This rank's share of the 6n² cells of the equiangular cubed sphere.
  function decompose(n) result(own)
    integer, intent(in) :: n
    type(part) :: own
    integer, parameter :: corners(2, 4) = reshape([0, 0, 2, 0, 2, 2, 0, 2], [2, 4])
    integer, parameter :: across(2, 4) = reshape([1, -1, 3, 1, 1, 3, -1, 1], [2, 4])
    integer :: rank, ranks, first, cell, k, r, at(3)
    integer, allocatable :: starts(:), numbers(:, :), halo(:)

    call MPI_Comm_rank(MPI_COMM_WORLD, rank)
    call MPI_Comm_size(MPI_COMM_WORLD, ranks)
    starts = [(6*n**2*r/ranks, r=0, ranks)]
    first = starts(rank + 1)
    own%cells = starts(rank + 2) - first
    allocate (numbers(4, own%cells), own%nodes(4, own%cells), own%neighbours(4, own%cells), own%facing(4, own%cells))
    do concurrent(cell=1:own%cells, k=1:4)
      numbers(k, cell) = sum(place(n, first + cell - 1, corners(1, k), corners(2, k))/2*(n + 1)**[0, 1, 2])
      own%neighbours(k, cell) = cell_at(n, place(n, first + cell - 1, across(1, k), across(2, k)))
      own%facing(k, cell) = findloc([(cell_at(n, place(n, own%neighbours(k, cell), across(1, r), across(2, r))), r=1, 4)], &
                                    first + cell - 1, 1)
    end do

    own%node_numbers = distinct(pack(numbers, .true.))
    allocate (own%points(3, size(own%node_numbers)))
    do k = 1, size(own%node_numbers)
      at = mod(own%node_numbers(k)/(n + 1)**[0, 1, 2], n + 1)
      own%points(:, k) = unit(tan(pi/4*(2*at - n)/n))
    end do
    halo = distinct(pack(own%neighbours, own%neighbours < first .or. own%neighbours >= first + own%cells))
    own%halo = size(halo)
    do concurrent(cell=1:own%cells, k=1:4)
      own%nodes(k, cell) = position(own%node_numbers, numbers(k, cell))
      associate (other => own%neighbours(k, cell))
        other = merge(other - first + 1, own%cells + position(halo, other), other >= first .and. other < first + own%cells)
      end associate
    end do

    own%receives = [(count(halo >= starts(r) .and. halo < starts(r + 1)), r=1, ranks)]
    allocate (own%sends(ranks))
    call MPI_Alltoall(own%receives, 1, MPI_INTEGER, own%sends, 1, MPI_INTEGER, MPI_COMM_WORLD)
    allocate (own%wanted(sum(own%sends)))
    call MPI_Alltoallv(halo, own%receives, offsets(own%receives), MPI_INTEGER, &
                       own%wanted, own%sends, offsets(own%sends), MPI_INTEGER, MPI_COMM_WORLD)
    own%wanted = own%wanted - first + 1
  end function

  !> Fills the halo cells of values(component, cell).
  subroutine exchange(own, values)
    type(part), intent(in) :: own
    real(dp), intent(inout), contiguous :: values(:, :)
    real(dp) :: outgoing(size(values, 1), size(own%wanted)), incoming(size(values, 1), own%halo)
    integer :: width

    width = size(values, 1)
    outgoing = values(:, own%wanted)
    call MPI_Alltoallv(outgoing, width*own%sends, width*offsets(own%sends), MPI_DOUBLE_PRECISION, &
                       incoming, width*own%receives, width*offsets(own%receives), MPI_DOUBLE_PRECISION, MPI_COMM_WORLD)
    values(:, own%cells + 1:) = incoming
  end subroutine

  pure function offsets(counts)
    integer, intent(in) :: counts(:)
    integer :: offsets(size(counts)), r

    offsets = [(sum(counts(:r - 1)), r=1, size(counts))]
  end function

  !> The values, ascending and without repeats.
  pure function distinct(values)
    integer, intent(in) :: values(:)
    integer, allocatable :: distinct(:)
    logical(1), allocatable :: seen(:)
    integer :: i

    allocate (seen(0:max(maxval(values), 0)), source=.false._1)
    do i = 1, size(values)
      seen(values(i)) = .true.
    end do
    distinct = pack([(i, i=0, size(seen) - 1)], seen)
  end function

  !> Where a value stands in an ascending list.
  pure integer function position(list, wanted)
    integer, intent(in) :: list(:), wanted
    integer :: last, middle

    position = 1
    last = size(list)
    do while (position < last)
      middle = (position + last)/2
      if (list(middle) < wanted) position = middle + 1
      if (list(middle) >= wanted) last = middle
    end do
  end function
end module
