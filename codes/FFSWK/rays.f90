!> Exact lengths of great-circle arcs in the cells of a grid of latitude bands on the unit sphere.
module ffswk_rays
   use ffswk_born, only: dp, pi
   implicit none
   private
   public :: arc_lengths

   !> A step past a boundary, well above rounding and far below any cell (6 mm on the Earth).
   real(dp), parameter :: nudge = 1.0e-9_dp

   type :: banded_grid
      real(dp), allocatable :: edge_height(:)  !< sines of the bands' edges, from the south
      integer, allocatable :: cells(:), first(:)
      real(dp) :: west, width
   end type banded_grid

contains

   !> Arc p starts at starts(:, p) along tangents(:, p) and is distances(p) long, at most 2 pi.
   !> It fills entries row_end(p - 1) + 1 to row_end(p); cells count from 0 and may repeat, and
   !> parts outside the grid are left out. When the entries run out, the work stops after `arcs_done`.
   pure subroutine arc_lengths(edge_latitudes, cells_per_band, west, width, starts, tangents, distances, &
                               row_end, cell_index, lengths, arcs_done)
      real(dp), intent(in) :: edge_latitudes(:), west, width, starts(:, :), tangents(:, :), distances(:)
      integer, intent(in) :: cells_per_band(:)
      integer, intent(out) :: row_end(:), cell_index(:), arcs_done
      real(dp), intent(out) :: lengths(:)
      type(banded_grid) :: grid
      real(dp) :: here, there, sides(2), peak_height, peak_place
      integer :: p, used, band, cell, side

      grid = banded_grid(sin(edge_latitudes), cells_per_band, &
                         [(sum(cells_per_band(:band - 1)), band=1, size(cells_per_band))], west, width)
      ! A pole is no boundary.
      where (abs(edge_latitudes) > pi/2 - nudge) grid%edge_height = 2*grid%edge_height
      used = 0
      row_end = 0
      arcs_done = 0
      do p = 1, size(distances)
         associate (start => starts(:, p), tangent => tangents(:, p))
            peak_height = hypot(start(3), tangent(3))
            peak_place = atan2(tangent(3), start(3))
            here = 0
            do while (here < distances(p))
               call locate(grid, cos(here + nudge)*start + sin(here + nudge)*tangent, band, cell, sides)
               there = distances(p)
               do side = 1, 2
                  there = min(there, meridian_crossing(start, tangent, sides(side), here))
                  if (band + side < 2 .or. band + side > size(grid%edge_height) + 1) cycle
                  there = min(there, parallel_crossing(peak_height, peak_place, grid%edge_height(band + side - 1), here))
               end do
               ! A grazing arc can start on the wrong side by rounding; its middle cannot.
               call locate(grid, cos((here + there)/2)*start + sin((here + there)/2)*tangent, band, cell, sides)
               if (cell >= 0) then
                  if (used == size(lengths)) return
                  used = used + 1
                  cell_index(used) = cell
                  lengths(used) = there - here
               end if
               here = there
            end do
         end associate
         row_end(p) = used
         arcs_done = p
      end do
   end subroutine arc_lengths

   !> The band (0 or one past the last if outside), the cell (-1 if outside) and its two meridians.
   pure subroutine locate(grid, point, band, cell, sides)
      type(banded_grid), intent(in) :: grid
      real(dp), intent(in) :: point(3)
      integer, intent(out) :: band, cell
      real(dp), intent(out) :: sides(2)
      real(dp) :: eastward, step
      integer :: high, middle, column

      band = 0
      high = size(grid%edge_height) + 1
      do while (high - band > 1)
         middle = (band + high)/2
         if (grid%edge_height(middle) <= point(3)) then
            band = middle
         else
            high = middle
         end if
      end do
      cell = -1
      sides = [grid%west, grid%west + grid%width]
      eastward = modulo(atan2(point(2), point(1)) - grid%west, 2*pi)
      if (band < 1 .or. band > size(grid%cells) .or. eastward > grid%width) return
      step = grid%width/grid%cells(band)
      column = min(int(eastward/step), grid%cells(band) - 1)
      cell = grid%first(band) + column
      sides = grid%west + step*[column, column + 1]
   end subroutine locate

   !> The next place after `here` where the arc meets the plane of a meridian.
   pure real(dp) function meridian_crossing(start, tangent, longitude, here) result(place)
      real(dp), intent(in) :: start(3), tangent(3), longitude, here
      real(dp) :: normal(2)
      normal = [-sin(longitude), cos(longitude)]
      place = atan2(-dot_product(start(:2), normal), dot_product(tangent(:2), normal))
      place = here + nudge + modulo(place - here - nudge, pi)
   end function meridian_crossing

   !> The same for a parallel. Along the arc, the height is peak_height cos(place - peak_place).
   pure real(dp) function parallel_crossing(peak_height, peak_place, height, here) result(place)
      real(dp), intent(in) :: peak_height, peak_place, height, here
      real(dp) :: offset
      place = huge(1.0_dp)
      if (abs(height) >= peak_height) return
      offset = acos(height/peak_height)
      place = here + nudge + min(modulo(peak_place - offset - here - nudge, 2*pi), &
                                 modulo(peak_place + offset - here - nudge, 2*pi))
   end function parallel_crossing
end module ffswk_rays
