!> Integrates the Born response over the cells of a grid on the unit sphere.
!>
!> A cell gets as many Gauss points as the turning of the phase across it needs, and is quartered
!> again and again near the source, the receiver and their antipodes, where the response is singular.
module ffswk_cells
   use ffswk_born, only: dp, batch, path, scatter, detour_of
   implicit none
   private
   public :: patch, new_patch, enclosing, within_reach, integrate_patch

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

   !> The largest span of latitude or longitude, in radians, that the series in `turn` is good for.
   real(dp), parameter :: largest_span = 0.6_dp

   !> A rectangle in geocentric latitude and longitude, in radians.
   type :: patch
      real(dp) :: south, north, west, east
      real(dp) :: centre(3), cos_latitude, cos_longitude, sin_longitude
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
      cell%cos_latitude = cos(latitude)
      cell%cos_longitude = cos(longitude)
      cell%sin_longitude = sin(longitude)
      cell%centre = [cos(latitude)*cos(longitude), cos(latitude)*sin(longitude), sin(latitude)]
      cell%width = max(north - south, breadth)
      cell%radius = hypot(north - south, breadth)/2
      cell%cos_radius = cos(cell%radius)
      cell%sin_radius = sin(cell%radius)
   end function new_patch

   !> A patch that holds all of `cells`. Only its centre and radius mean anything.
   pure function enclosing(cells) result(cap)
      type(patch), intent(in) :: cells(:)
      type(patch) :: cap
      integer :: c
      cap = cells((size(cells) + 1)/2)
      cap%radius = maxval([(acos(max(min(dot_product(cells(c)%centre, cap%centre), 1.0_dp), -1.0_dp)) + cells(c)%radius, &
                            c=1, size(cells))]) + 1.0e-7_dp
      cap%cos_radius = cos(min(cap%radius, 3.0_dp))
      cap%sin_radius = sin(cap%radius)
   end function enclosing

   !> A quick test that passes every cell with a point inside the longest detour. That region is an
   !> ellipse about the path, so it lies in a cap about the midpoint and in a band about the great circle.
   pure logical function within_reach(cell, arc, midpoint, cap, band)
      type(patch), intent(in) :: cell
      type(path), intent(in) :: arc
      real(dp), intent(in) :: midpoint(3)
      real(dp), intent(in) :: cap(2)  !< cosine and sine of the cap's radius
      real(dp), intent(in) :: band    !< sine of the band's half-width
      within_reach = abs(dot_product(cell%centre, arc%left)) <= band + cell%radius
      if (within_reach .and. cap(1) > 0 .and. cell%cos_radius > 0) then
         within_reach = dot_product(cell%centre, midpoint) >= cap(1)*cell%cos_radius - cap(2)*cell%sin_radius
      end if
   end function within_reach

   !> Add the integral of the response over a patch to `total`; see `scatter`.
   pure recursive subroutine integrate_patch(arc, cell, total)
      type(path), intent(in) :: arc
      type(patch), intent(in) :: cell
      complex(dp), intent(inout) :: total(0:3)
      real(dp) :: cos1, cos2, sin1, sin2, detour(2), gradient, phase, latitude, longitude
      logical :: sliver

      cos1 = dot_product(cell%centre, arc%source)
      cos2 = dot_product(cell%centre, arc%receiver)
      sin1 = sqrt(max(1 - cos1**2, 1.0e-20_dp))
      sin2 = sqrt(max(1 - cos2**2, 1.0e-20_dp))
      ! The detour's gradient is 2 sin(a / 2) at the centre, and turns with both wavefronts.
      gradient = sqrt(max(0.0_dp, 2 - 2*(cos1*cos2 - arc%cos_distance)/(sin1*sin2)))
      gradient = min(2.0_dp, gradient + cell%radius*(1/sin1 + 1/sin2)/2)
      ! An angle is at least its chord, so this test never loses a cell.
      detour = detour_of(arc, cos1, sin1, cos2, sin2)
      if (2 - 2*detour(1) > (arc%longest_detour + gradient*cell%radius)**2) return
      phase = arc%wavenumber*gradient*cell%width
      if (phase <= phase_limit(most_points) .and. max(cell%east - cell%west, cell%width) <= largest_span .and. &
          (min(sin1, sin2) > 2*cell%radius .or. arc%wavenumber*cell%width < smallest_patch)) then
         ! The three terms also turn with up to four times the azimuth from an end.
         if (arc%terms > 1) phase = max(phase, 10*cell%radius/min(sin1, sin2))
         call gauss_rule(arc, cell, min(2 + count(phase_limit < phase), most_points), total)
         return
      end if
      latitude = (cell%south + cell%north)/2
      longitude = (cell%west + cell%east)/2
      sliver = (cell%east - cell%west)*cos(max(0.0_dp, cell%south, -cell%north)) < cell%width/2
      if (sliver .and. cell%east - cell%west <= largest_span) then
         call integrate_patch(arc, new_patch(cell%south, latitude, cell%west, cell%east), total)
         call integrate_patch(arc, new_patch(latitude, cell%north, cell%west, cell%east), total)
      else
         call integrate_patch(arc, new_patch(cell%south, latitude, cell%west, longitude), total)
         call integrate_patch(arc, new_patch(cell%south, latitude, longitude, cell%east), total)
         call integrate_patch(arc, new_patch(latitude, cell%north, cell%west, longitude), total)
         call integrate_patch(arc, new_patch(latitude, cell%north, longitude, cell%east), total)
      end if
   end subroutine integrate_patch

   pure subroutine gauss_rule(arc, cell, points, total)
      type(path), intent(in) :: arc
      type(patch), intent(in) :: cell
      integer, intent(in) :: points
      complex(dp), intent(inout) :: total(0:3)
      real(dp) :: longitude(2, most_points), latitude(2), area, places(batch, 3), areas(batch)
      integer :: i, j, p

      do j = 1, points
         longitude(:, j) = turn(cell%cos_longitude, cell%sin_longitude, gauss_node(j, points)*(cell%east - cell%west)/2)
      end do
      do i = 1, points
         latitude = turn(cell%cos_latitude, cell%centre(3), gauss_node(i, points)*(cell%north - cell%south)/2)
         area = gauss_weight(i, points)*latitude(1)*(cell%north - cell%south)*(cell%east - cell%west)/4
         do j = 1, points
            p = (i - 1)*points + j
            places(p, :) = [latitude(1)*longitude(1, j), latitude(1)*longitude(2, j), latitude(2)]
            areas(p) = area*gauss_weight(j, points)
         end do
      end do
      call scatter(arc, points**2, places, areas, total)
   end subroutine gauss_rule

   !> Cosine and sine of an angle after a small step, by Taylor series, which is far cheaper.
   pure function turn(cosine, sine, step)
      real(dp), intent(in) :: cosine, sine, step
      real(dp) :: turn(2), square, cos_step, sin_step
      square = step*step
      cos_step = 1 - square*(0.5_dp - square*(1/24.0_dp - square*(1/720.0_dp - square*(1/40320.0_dp))))
      sin_step = step*(1 - square*(1/6.0_dp - square*(1/120.0_dp - square*(1/5040.0_dp))))
      turn = [cosine*cos_step - sine*sin_step, sine*cos_step + cosine*sin_step]
   end function turn
end module ffswk_cells
