!> The surface that waves run on: a bilinear velocity and a bilinear height, each on its own grid.
!>
!> Points are (x, y) in km, or longitude and latitude in degrees. The line element is
!> ds**2 = (a dx)**2 + (b dy)**2 + dh**2, with a = b = 1 on a plane, and with
!> b = (R + h) pi / 180 and a = b cos(y) on a sphere. Beyond a grid its edge values hold.
module spm_surface
   use, intrinsic :: iso_fortran_env, only: real64
   implicit none
   private
   public :: field, surface, site, new_surface, locate, site_at, confined, chord, crossing_time

   integer, parameter, public :: dp = real64
   real(dp), parameter :: degree = acos(-1.0_dp)/180
   real(dp), parameter :: highest_latitude = 89.99_dp

   type :: field
      real(dp) :: origin(2)
      real(dp) :: density(2)  !< cells per unit of x and y
      integer :: cells(2)
      real(dp), allocatable :: values(:, :)
   end type field

   type :: surface
      type(field) :: velocity, height  !< km/s and km
      real(dp) :: radius               !< km, or 0 for a plane
      real(dp) :: low(2), high(2)      !< where rays may go
      logical :: level
   end type surface

   !> The surface at a point, and the rates at which it changes along one direction.
   type :: site
      real(dp) :: point(2), slowness, height, scale(2)
      real(dp) :: slowness_rate, height_rate, scale_rate(2)
   end type site

contains

   !> Limits are the first and last x, then the first and last y.
   pure function new_surface(velocity, limits, height, height_limits, radius) result(ground)
      real(dp), intent(in) :: velocity(:, :), limits(4), height(:, :), height_limits(4), radius
      type(surface) :: ground
      call fill(ground%velocity, velocity, limits)
      call fill(ground%height, height, height_limits)
      ground%radius = radius
      ground%level = maxval(height) <= minval(height)
      ground%low = limits([1, 3])
      ground%high = limits([2, 4])
      if (radius > 0) then
         ! A great circle between two points of the model may pass poleward of it.
         ground%low(2) = -highest_latitude
         ground%high(2) = highest_latitude
      end if
   end function new_surface

   pure subroutine fill(grid, values, limits)
      type(field), intent(out) :: grid
      real(dp), intent(in) :: values(:, :), limits(4)
      grid%values = values
      grid%cells = shape(values) - 1
      grid%origin = limits([1, 3])
      grid%density = grid%cells/(limits([2, 4]) - grid%origin)
   end subroutine fill

   pure function confined(ground, point)
      type(surface), intent(in) :: ground
      real(dp), intent(in) :: point(2)
      real(dp) :: confined(2)
      confined = min(max(point, ground%low), ground%high)
   end function confined

   !> The first node of the nearest cell, and the point's place in that cell, from 0 to 1.
   pure subroutine locate(grid, point, node, share, inside)
      type(field), intent(in) :: grid
      real(dp), intent(in) :: point(2)
      integer, intent(out) :: node(2)
      real(dp), intent(out) :: share(2)
      logical, intent(out) :: inside(2)
      real(dp) :: place(2)
      place = (point - grid%origin)*grid%density
      inside = place >= 0 .and. place <= grid%cells
      place = min(max(place, 0.0_dp), real(grid%cells, dp))
      node = min(int(place), grid%cells - 1) + 1
      share = place - (node - 1)
   end subroutine locate

   pure subroutine interpolate(grid, point, direction, value, rate)
      type(field), intent(in) :: grid
      real(dp), intent(in) :: point(2), direction(2)
      real(dp), intent(out) :: value, rate
      real(dp) :: share(2), along(2), corner, east, north, twist
      integer :: node(2)
      logical :: inside(2)

      call locate(grid, point, node, share, inside)
      corner = grid%values(node(1), node(2))
      east = grid%values(node(1) + 1, node(2)) - corner
      north = grid%values(node(1), node(2) + 1) - corner
      twist = grid%values(node(1) + 1, node(2) + 1) - corner - east - north
      along = merge(direction*grid%density, 0.0_dp, inside)
      value = corner + share(1)*east + share(2)*(north + share(1)*twist)
      rate = along(1)*(east + share(2)*twist) + along(2)*(north + share(1)*twist)
   end subroutine interpolate

   pure function site_at(ground, point, direction) result(here)
      type(surface), intent(in) :: ground
      real(dp), intent(in) :: point(2), direction(2)
      type(site) :: here
      real(dp) :: velocity, rate, cosine, sine, held(2), free(2)

      here%point = point
      held = confined(ground, point)
      free = merge(direction, 0.0_dp, point >= ground%low .and. point <= ground%high)
      call interpolate(ground%velocity, held, free, velocity, rate)
      here%slowness = 1/velocity
      here%slowness_rate = -rate*here%slowness**2
      here%height = ground%height%values(1, 1)
      here%height_rate = 0
      if (.not. ground%level) call interpolate(ground%height, held, free, here%height, here%height_rate)
      here%scale = 1
      here%scale_rate = 0
      if (ground%radius <= 0) return
      cosine = cos(degree*held(2))
      sine = sign(sqrt(1 - cosine**2), held(2))
      here%scale = degree*(ground%radius + here%height)*[cosine, 1.0_dp]
      here%scale_rate = degree*here%height_rate*[cosine, 1.0_dp]
      here%scale_rate(1) = here%scale_rate(1) - here%scale(2)*sine*degree*free(2)
   end function site_at

   !> The step between two nearby sites, in km east, north and up.
   pure function chord(from, to)
      type(site), intent(in) :: from, to
      real(dp) :: chord(3)
      chord(1:2) = (to%point - from%point)*(from%scale + to%scale)/2
      chord(3) = to%height - from%height
   end function chord

   !> The time between two nearby sites, by the trapezoidal rule.
   pure real(dp) function crossing_time(from, to)
      type(site), intent(in) :: from, to
      crossing_time = sqrt(sum(chord(from, to)**2))*(from%slowness + to%slowness)/2
   end function crossing_time
end module spm_surface
