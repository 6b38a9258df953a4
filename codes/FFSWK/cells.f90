!> Integrates the Born response over the cells of a grid on the unit sphere.
!>
!> A cell gets as many Gauss points as the turning of the phase across it needs, and is quartered
!> again and again near the source, the receiver and their antipodes, where the response is singular.
module ffswk_cells
   use ffswk_born, only: dp, path, scatter, separation
   implicit none
   private
   public :: patch, new_patch, within_reach, integrate_patch

   integer, parameter :: most_points = 5
   !> Gauss-Legendre rules of 2 to 5 points, and the phase across a patch that each takes to 0.5 %.
   real(dp), parameter :: gauss_node(most_points, 2:most_points) = reshape([ &
                          -0.5773502691896257_dp, 0.5773502691896257_dp, 0.0_dp, 0.0_dp, 0.0_dp, &
                          -0.7745966692414834_dp, 0.0_dp, 0.7745966692414834_dp, 0.0_dp, 0.0_dp, &
                          -0.8611363115940526_dp, -0.3399810435848563_dp, 0.3399810435848563_dp, &
                          0.8611363115940526_dp, 0.0_dp, &
                          -0.9061798459386640_dp, -0.5384693101056831_dp, 0.0_dp, 0.5384693101056831_dp, &
                          0.9061798459386640_dp], [most_points, most_points - 1])
   real(dp), parameter :: gauss_weight(most_points, 2:most_points) = reshape([ &
                          1.0_dp, 1.0_dp, 0.0_dp, 0.0_dp, 0.0_dp, &
                          0.5555555555555556_dp, 0.8888888888888889_dp, 0.5555555555555556_dp, 0.0_dp, 0.0_dp, &
                          0.3478548451374538_dp, 0.6521451548625461_dp, 0.6521451548625461_dp, &
                          0.3478548451374538_dp, 0.0_dp, &
                          0.2369268850561891_dp, 0.4786286704993665_dp, 0.5688888888888889_dp, &
                          0.4786286704993665_dp, 0.2369268850561891_dp], [most_points, most_points - 1])
   real(dp), parameter :: phase_limit(2:most_points) = [2.1_dp, 4.7_dp, 7.5_dp, 10.4_dp]
   !> The singularity is r**(-1/2), so the last patch holds little once it is this small (in radians of phase).
   real(dp), parameter :: smallest_patch = 0.1_dp

   !> A rectangle in geocentric latitude and longitude, in radians.
   type :: patch
      real(dp) :: south, north, west, east
      real(dp) :: centre(3)
      real(dp) :: width   !< of the longer side
      real(dp) :: radius  !< no corner is farther from the centre
      real(dp) :: cos_radius, sin_radius
   end type patch

contains

   pure function new_patch(south, north, west, east) result(cell)
      real(dp), intent(in) :: south, north, west, east
      type(patch) :: cell
      real(dp) :: latitude, longitude, breadth

      latitude = (south + north)/2
      longitude = (west + east)/2
      breadth = (east - west)*cos(max(0.0_dp, south, -north))
      cell%south = south
      cell%north = north
      cell%west = west
      cell%east = east
      cell%centre = [cos(latitude)*cos(longitude), cos(latitude)*sin(longitude), sin(latitude)]
      cell%width = max(north - south, breadth)
      cell%radius = hypot(north - south, breadth)/2
      cell%cos_radius = cos(cell%radius)
      cell%sin_radius = sin(cell%radius)
   end function new_patch

   !> A quick test that passes every cell with a point inside the longest detour. That region is an
   !> ellipse about the path, so it lies in a cap about the midpoint and in a band about the great circle.
   pure logical function within_reach(cell, arc, midpoint, cap, band)
      type(patch), intent(in) :: cell
      type(path), intent(in) :: arc
      real(dp), intent(in) :: midpoint(3)
      real(dp), intent(in) :: cap(2)  !< cosine and sine of the cap's radius
      real(dp), intent(in) :: band    !< sine of the band's half-width
      within_reach = abs(dot_product(cell%centre, arc%left)) <= band + cell%radius
      if (within_reach .and. cap(1) > 0) then
         within_reach = dot_product(cell%centre, midpoint) >= cap(1)*cell%cos_radius - cap(2)*cell%sin_radius
      end if
   end function within_reach

   !> Add the integral of the response over a patch to `total`.
   pure recursive subroutine integrate_patch(arc, lag_window, cell, total)
      type(path), intent(in) :: arc
      real(dp), intent(in) :: lag_window(0:)
      type(patch), intent(in) :: cell
      complex(dp), intent(inout) :: total(:)
      real(dp) :: first_leg, second_leg, sin1, sin2, nearest, gradient, phase, latitude, longitude

      first_leg = separation(cell%centre, arc%source)
      second_leg = separation(cell%centre, arc%receiver)
      if (first_leg + second_leg - arc%distance - 2*cell%radius > arc%longest_detour) return
      associate (cos1 => dot_product(cell%centre, arc%source), cos2 => dot_product(cell%centre, arc%receiver))
         sin1 = sqrt(max(1 - cos1**2, 1.0e-20_dp))
         sin2 = sqrt(max(1 - cos2**2, 1.0e-20_dp))
         ! The detour's gradient is 2 sin(a / 2) at the centre, and turns with both wavefronts.
         gradient = sqrt(max(0.0_dp, 2 - 2*(cos1*cos2 - dot_product(arc%source, arc%receiver))/(sin1*sin2)))
      end associate
      gradient = min(2.0_dp, gradient + cell%radius*(1/sin1 + 1/sin2)/2)
      nearest = min(sin1, sin2)
      phase = arc%wavenumber*gradient*cell%width
      if (phase <= phase_limit(most_points) .and. &
          (nearest > 2*cell%radius .or. arc%wavenumber*cell%width < smallest_patch)) then
         call gauss_rule(arc, lag_window, cell, 2 + count(phase_limit < phase), total)
         return
      end if
      latitude = (cell%south + cell%north)/2
      longitude = (cell%west + cell%east)/2
      if ((cell%east - cell%west)*cos(max(0.0_dp, cell%south, -cell%north)) < cell%width/2) then
         ! Near a pole, patches are slivers already.
         call integrate_patch(arc, lag_window, new_patch(cell%south, latitude, cell%west, cell%east), total)
         call integrate_patch(arc, lag_window, new_patch(latitude, cell%north, cell%west, cell%east), total)
      else
         call integrate_patch(arc, lag_window, new_patch(cell%south, latitude, cell%west, longitude), total)
         call integrate_patch(arc, lag_window, new_patch(cell%south, latitude, longitude, cell%east), total)
         call integrate_patch(arc, lag_window, new_patch(latitude, cell%north, cell%west, longitude), total)
         call integrate_patch(arc, lag_window, new_patch(latitude, cell%north, longitude, cell%east), total)
      end if
   end subroutine integrate_patch

   pure subroutine gauss_rule(arc, lag_window, cell, points, total)
      type(path), intent(in) :: arc
      real(dp), intent(in) :: lag_window(0:)
      type(patch), intent(in) :: cell
      integer, intent(in) :: points
      complex(dp), intent(inout) :: total(:)
      real(dp) :: cos_longitude(most_points), sin_longitude(most_points), angle, cos_latitude, sin_latitude, area
      complex(dp) :: response(3)
      integer :: i, j, terms

      terms = size(total)
      do j = 1, points
         angle = (cell%west + cell%east + gauss_node(j, points)*(cell%east - cell%west))/2
         cos_longitude(j) = cos(angle)
         sin_longitude(j) = sin(angle)
      end do
      do i = 1, points
         angle = (cell%south + cell%north + gauss_node(i, points)*(cell%north - cell%south))/2
         cos_latitude = cos(angle)
         sin_latitude = sin(angle)
         area = gauss_weight(i, points)*cos_latitude*(cell%north - cell%south)*(cell%east - cell%west)/4
         do j = 1, points
            call scatter(arc, lag_window, [cos_latitude*cos_longitude(j), cos_latitude*sin_longitude(j), sin_latitude], &
                         response(:terms))
            total = total + area*gauss_weight(j, points)*response(:terms)
         end do
      end do
   end subroutine gauss_rule
end module ffswk_cells
