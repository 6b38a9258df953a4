!> Integrates the Born response over the cells of a grid on the unit sphere.
!>
!> A cell gets as many Gauss points as the turning of the phase across it needs, and is quartered
!> again and again near the source, the receiver and their antipodes, where the response is singular.
module ffswk_cells
   use ffswk_born, only: dp, batch, path, scatter
   implicit none
   private
   public :: patch, new_patch, integrate_patches

   integer, parameter :: most_points = 5
   integer, parameter :: to_divide = 0, beyond_reach = 1  !< in place of a number of points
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
      real(dp) :: breadth !< from west to east, where that is longest
      real(dp) :: width   !< of the longer side
      real(dp) :: radius  !< no corner is farther from the centre
   end type patch

contains

   pure function new_patch(south, north, west, east) result(cell)
      real(dp), intent(in) :: south, north, west, east
      type(patch) :: cell

      cell%south = south
      cell%north = north
      cell%west = west
      cell%east = east
      associate (latitude => (south + north)/2, longitude => (west + east)/2)
         call place(cell, cos(latitude), sin(latitude), cos(longitude), sin(longitude), cos(max(0.0_dp, south, -north)))
      end associate
   end function new_patch

   !> Completes a patch that has its edges, from its centre and the cosine of its latitude nearest the equator.
   pure subroutine place(cell, cos_latitude, sin_latitude, cos_longitude, sin_longitude, widest)
      type(patch), intent(inout) :: cell
      real(dp), intent(in) :: cos_latitude, sin_latitude, cos_longitude, sin_longitude, widest

      cell%cos_latitude = cos_latitude
      cell%cos_longitude = cos_longitude
      cell%sin_longitude = sin_longitude
      cell%centre = [cos_latitude*cos_longitude, cos_latitude*sin_longitude, sin_latitude]
      cell%breadth = (cell%east - cell%west)*widest
      cell%width = max(cell%north - cell%south, cell%breadth)
      cell%radius = sqrt((cell%north - cell%south)**2 + cell%breadth**2)/2
   end subroutine place

   !> The integral of the response over each of the `chosen` patches; see `scatter`.
   !>
   !> Patches that need the same rule go through it together, since one alone leaves the processor waiting.
   pure recursive subroutine integrate_patches(arc, patches, chosen, totals)
      type(path), intent(in) :: arc
      type(patch), intent(in) :: patches(:)
      integer, intent(in) :: chosen(:)
      complex(dp), intent(out) :: totals(0:3, size(chosen))
      integer, allocatable :: members(:, :)
      integer :: rules(batch), counts(to_divide:most_points), first, last, p, rule

      allocate (members(size(chosen), to_divide:most_points))
      counts = 0
      do first = 1, size(chosen), batch
         last = min(first + batch - 1, size(chosen))
         call choose_rules(arc, patches, chosen(first:last), rules)
         do p = first, last
            rule = rules(p - first + 1)
            counts(rule) = counts(rule) + 1
            members(counts(rule), rule) = p
         end do
      end do
      totals = 0
      do rule = 2, most_points
         do first = 1, counts(rule), batch
            call gauss_rule(arc, patches, chosen, members(first:min(first + batch - 1, counts(rule)), rule), rule, totals)
         end do
      end do
      do first = 1, counts(to_divide), batch
         call add_parts(members(first:min(first + batch - 1, counts(to_divide)), to_divide), totals)
      end do

   contains

      pure recursive subroutine add_parts(divided, totals)
         integer, intent(in) :: divided(:)
         complex(dp), intent(inout) :: totals(0:3, size(chosen))
         type(patch) :: parts(4*batch)
         complex(dp) :: of_parts(0:3, 4*batch)
         integer :: ends(0:batch), p

         ends(0) = 0
         do p = 1, size(divided)
            ends(p) = ends(p - 1)
            call divide(patches(chosen(divided(p))), parts, ends(p))
         end do
         call integrate_patches(arc, parts, [(p, p=1, ends(size(divided)))], of_parts)
         do p = 1, size(divided)
            totals(:, divided(p)) = sum(of_parts(:, ends(p - 1) + 1:ends(p)), 2)
         end do
      end subroutine add_parts
   end subroutine integrate_patches

   !> For up to `batch` patches, the Gauss points along a side, or `to_divide`, or `beyond_reach`.
   pure subroutine choose_rules(arc, patches, chosen, rules)
      type(path), intent(in) :: arc
      type(patch), intent(in) :: patches(:)
      integer, intent(in) :: chosen(:)
      integer, intent(out) :: rules(batch)
      real(dp), dimension(batch) :: cos1, cos2, radius, gradient, nearest, excess
      real(dp) :: sin1, sin2, inverse, cos_detour, phase
      logical :: is_small, is_smooth
      integer :: p

      do p = 1, size(chosen)
         cos1(p) = dot_product(patches(chosen(p))%centre, arc%source)
         cos2(p) = dot_product(patches(chosen(p))%centre, arc%receiver)
         radius(p) = patches(chosen(p))%radius
      end do
      do p = 1, size(chosen)
         sin1 = sqrt(max(1 - cos1(p)**2, 1.0e-20_dp))
         sin2 = sqrt(max(1 - cos2(p)**2, 1.0e-20_dp))
         inverse = 1/(sin1*sin2)
         nearest(p) = min(sin1, sin2)
         ! The detour's gradient is 2 sin(a / 2) at the centre, and turns with both wavefronts.
         gradient(p) = sqrt(max(0.0_dp, 2 - 2*(cos1(p)*cos2(p) - arc%cos_distance)*inverse))
         gradient(p) = min(2.0_dp, gradient(p) + radius(p)*(sin1 + sin2)*inverse/2)
         ! An angle is at least its chord, so this test never loses a cell.
         cos_detour = (cos1(p)*cos2(p) - sin1*sin2)*arc%cos_distance + (sin1*cos2(p) + cos1(p)*sin2)*arc%sin_distance
         excess(p) = 2 - 2*cos_detour - (arc%longest_detour + gradient(p)*radius(p))**2
      end do
      do p = 1, size(chosen)
         associate (cell => patches(chosen(p)))
            phase = arc%wavenumber*gradient(p)*cell%width
            is_small = phase <= phase_limit(most_points) .and. max(cell%east - cell%west, cell%width) <= largest_span
            is_smooth = nearest(p) > 2*radius(p) .or. arc%wavenumber*cell%width < smallest_patch
         end associate
         ! The three terms also turn with up to four times the azimuth from an end.
         if (arc%terms > 1) phase = max(phase, 10*radius(p)/nearest(p))
         rules(p) = merge(2 + count(phase_limit(:most_points - 1) < phase), to_divide, is_small .and. is_smooth)
         rules(p) = merge(beyond_reach, rules(p), excess(p) > 0)
      end do
   end subroutine choose_rules

   !> Appends the quarters of a patch to the `used` parts, or its halves if it is a sliver.
   pure subroutine divide(cell, parts, used)
      type(patch), intent(in) :: cell
      type(patch), intent(inout) :: parts(:)
      integer, intent(inout) :: used
      real(dp) :: latitudes(0:2), longitudes(0:2), middle(2), widest(2), meridian(2, 2)
      logical :: is_large
      integer :: across, i, j

      is_large = max(cell%east - cell%west, cell%width) > largest_span
      across = merge(1, 2, cell%breadth < cell%width/2 .and. cell%east - cell%west <= largest_span)
      latitudes = [cell%south, (cell%south + cell%north)/2, cell%north]
      longitudes = [cell%west, merge(cell%east, (cell%west + cell%east)/2, across == 1), cell%east]
      call turn(cell%cos_longitude, cell%sin_longitude, [-1, 1]*(across - 1)*(cell%east - cell%west)/4, &
                meridian(:, 1), meridian(:, 2))
      do i = 1, 2
         associate (south => latitudes(i - 1), north => latitudes(i))
            call turn(cell%cos_latitude, cell%centre(3), (south + north)/2 - latitudes(1), middle(1), middle(2))
            call turn(cell%cos_latitude, cell%centre(3), min(max(0.0_dp, south), north) - latitudes(1), widest(1), widest(2))
            do j = 1, across
               used = used + 1
               if (is_large) then
                  parts(used) = new_patch(south, north, longitudes(j - 1), longitudes(j))
               else
                  parts(used)%south = south
                  parts(used)%north = north
                  parts(used)%west = longitudes(j - 1)
                  parts(used)%east = longitudes(j)
                  call place(parts(used), middle(1), middle(2), meridian(j, 1), meridian(j, 2), widest(1))
               end if
            end do
         end associate
      end do
   end subroutine divide

   !> Sets the totals of up to `batch` `members` of the chosen patches, with so many `points` along each side.
   pure subroutine gauss_rule(arc, patches, chosen, members, points, totals)
      type(path), intent(in) :: arc
      type(patch), intent(in) :: patches(:)
      integer, intent(in) :: chosen(:), members(:), points
      complex(dp), intent(inout) :: totals(0:3, size(chosen))
      real(dp), dimension(batch) :: cos_latitude, sin_latitude, cos_longitude, sin_longitude, height, span, areas
      real(dp) :: longitude(batch, 2, most_points), cosine(batch), places(batch, 3)
      complex(dp) :: sums(0:3, batch)
      integer :: i, j, p, n

      n = size(members)
      do p = 1, n
         associate (cell => patches(chosen(members(p))))
            cos_latitude(p) = cell%cos_latitude
            sin_latitude(p) = cell%centre(3)
            cos_longitude(p) = cell%cos_longitude
            sin_longitude(p) = cell%sin_longitude
            height(p) = (cell%north - cell%south)/2
            span(p) = (cell%east - cell%west)/2
         end associate
      end do
      do j = 1, points
         call turn(cos_longitude(:n), sin_longitude(:n), gauss_node(j, points)*span(:n), longitude(:n, 1, j), longitude(:n, 2, j))
      end do
      sums = 0
      do i = 1, points
         call turn(cos_latitude(:n), sin_latitude(:n), gauss_node(i, points)*height(:n), cosine(:n), places(:n, 3))
         do j = 1, points
            places(:n, 1) = cosine(:n)*longitude(:n, 1, j)
            places(:n, 2) = cosine(:n)*longitude(:n, 2, j)
            areas(:n) = gauss_weight(i, points)*gauss_weight(j, points)*cosine(:n)*height(:n)*span(:n)
            call scatter(arc, n, places, areas, sums)
         end do
      end do
      totals(:, members) = sums(:, :n)
   end subroutine gauss_rule

   !> Cosine and sine of an angle after a small step, by Taylor series, which is far cheaper.
   elemental subroutine turn(cosine, sine, step, new_cosine, new_sine)
      real(dp), intent(in) :: cosine, sine, step
      real(dp), intent(out) :: new_cosine, new_sine
      real(dp) :: square, cos_step, sin_step
      square = step*step
      cos_step = 1 - square*(0.5_dp - square*(1/24.0_dp - square*(1/720.0_dp - square*(1/40320.0_dp))))
      sin_step = step*(1 - square*(1/6.0_dp - square*(1/120.0_dp - square*(1/5040.0_dp))))
      new_cosine = cosine*cos_step - sine*sin_step
      new_sine = sine*cos_step + cosine*sin_step
   end subroutine turn
end module ffswk_cells
