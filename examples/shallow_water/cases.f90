!> The planet and the initial states. Horizontal lengths are in radii, heights in metres and times in seconds.
module cases
  use grid, only: dp, pi, cross, unit
  implicit none
  private
  public :: gravity, day, test_case, find_case, initial_state

  real(dp), parameter :: radius = 6.37122d6, gravity = 9.80616d0/radius**2, day = 86400, earth_rotation = 7.292d-5

  type :: test_case
    character(:), allocatable :: name
    !> The planet's angular velocity.
    real(dp) :: rotation(3) = 0
    logical :: has_bottom = .false.
    !> Whether the mesh follows a travelling bump, and not the flow.
    logical :: is_forced = .false.
    !> The jet's balanced depth, at even steps of latitude from pole to pole.
    real(dp), allocatable :: depths(:)
  end type

  integer, parameter :: latitudes = 8000

contains

  !> Its name is not allocated if there is no such case.
  function find_case(name) result(found)
    character(*), intent(in) :: name
    type(test_case) :: found

    select case (name)
    case ("lake")
      found = test_case(name, earth_rotation*[0, 0, 1], has_bottom=.true., is_forced=.true.)
    case ("williamson")
      ! At 45° to the grid's axis, the flow passes over the cube's corners and along its edges.
      found = test_case(name, earth_rotation*[-1, 0, 1]/sqrt(2d0), is_forced=.true.)
    case ("galewsky")
      found = test_case(name, earth_rotation*[0, 0, 1], depths=balanced_depths())
    case ("modons")
      found = test_case(name)
    end select
  end function

  !> At a point: the height of the surface, the velocity, and the height of the bottom.
  pure function initial_state(setup, point) result(state)
    type(test_case), intent(in) :: setup
    real(dp), intent(in) :: point(3)
    real(dp) :: state(5), east(3), axis(3), lon, lat, speed, step

    lon = atan2(point(2), point(1))
    lat = asin(point(3))
    east = [-sin(lon), cos(lon), 0d0]
    state = 0
    select case (setup%name)
    case ("lake")
      state(1) = 5960
      state(5) = 2000*max(1 - 9/pi*acos(min(dot_product(point, unit([1d0, 1d0, 0.8d0])), 1d0)), 0d0)
    case ("williamson")
      ! Case 2 of Williamson and others (1992): solid-body rotation in geostrophic balance, which should not change.
      axis = unit(setup%rotation)
      speed = 2*pi/(12*day)
      state(1) = (2.94d4/radius**2 - (earth_rotation*speed + speed**2/2)*dot_product(axis, point)**2)/gravity
      state(2:4) = speed*cross(axis, point)
    case ("galewsky")
      ! Galewsky, Scott and Polvani (2004): a balanced jet, and a bump that sets off its instability.
      step = min((lat/pi + 0.5d0)*latitudes, latitudes - 1d-6)
      state(1) = dot_product(setup%depths(int(step) + 1:int(step) + 2), [1 - mod(step, 1d0), mod(step, 1d0)]) &
                 + 120*cos(lat)*exp(-(3*lon)**2 - (15*(pi/4 - lat))**2)
      state(2:4) = jet(lat)*east
    case ("modons")
      ! Lin and others (2017): two opposite bursts of wind on a planet at rest, which roll up into vortex pairs and
      ! collide. The depth, speed and size are those of the shallow-water version in the FV3 model.
      state(1) = 5000
      state(2:4) = 50/radius*(exp(-(acos(point(2))*radius/750d3)**2) - exp(-(acos(-point(2))*radius/750d3)**2))*east
    end select
  end function

  pure real(dp) function jet(lat)
    real(dp), intent(in) :: lat
    real(dp), parameter :: south = pi/7, north = pi/2 - south

    jet = 0
    if (lat > south .and. lat < north) jet = 80/radius*exp(max(1/((lat - south)*(lat - north)), -500d0) + 4/(north - south)**2)
  end function

  !> In gradient-wind balance with the jet, and 10 km on average.
  pure function balanced_depths() result(depths)
    real(dp) :: depths(latitudes + 1), weights(latitudes + 1), lat
    integer :: k

    depths(1) = 0
    do k = 1, latitudes
      lat = pi*((k - 0.5d0)/latitudes - 0.5d0)
      depths(k + 1) = depths(k) - pi/latitudes*jet(lat)*(2*earth_rotation*sin(lat) + jet(lat)*tan(lat))/gravity
    end do
    weights = sin(pi*[(k, k=0, latitudes)]/latitudes)
    depths = depths + 1d4 - sum(weights*depths)/sum(weights)
  end function
end module
