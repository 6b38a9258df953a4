!> The lateral factors of phase kernels, for many paths, as the rows of a sparse matrix.
module ffswk_maps
   use ffswk_born, only: dp, path, set_window, set_arc, set_ends
   use ffswk_cells, only: patch, new_patch, integrate_patches
   use ffswk_reach, only: caps, caps_around, within_reach
   implicit none
   private
   public :: phase_maps

contains

   !> Phase delay in radians per unit dk in each cell, where dk is in radians per radian of arc.
   !>
   !> The cells must tile the sphere; only the first `inside` are reported. Path p fills entries
   !> row_end(p - 1) + 1 to row_end(p) of `cell_index` (counted from 0) and of `values`. `values`
   !> has three rows, for the terms 1, cos(a) and cos(2 a), or one, for forward scattering with
   !> neither radiation pattern nor polarisation. When the entries run out, the work stops after
   !> `paths_done` paths, and the caller comes back for the rest.
   !>
   !> A uniform dk must give ds / s = i dk D. The lag window and the integration miss that by up to
   !> 1 or 2 % on short paths, and forward scattering also by its near field, pi / (16 k) at each
   !> end. `mend_ends` returns this remainder to the zones about the two ends.
   pure subroutine phase_maps(bounds, inside, sources, receivers, radiation, transverse, wavenumber, lag_windows, &
                              longest_detours, hankel, mend_ends, row_end, cell_index, values, paths_done)
      real(dp), intent(in) :: bounds(:, :)  !< south, north, west, east of each cell, in radians
      integer, intent(in) :: inside
      real(dp), intent(in) :: sources(:, :), receivers(:, :), wavenumber, lag_windows(:, :), longest_detours(:)
      complex(dp), intent(in) :: radiation(:, :)
      complex(dp), intent(in), contiguous :: hankel(:, :)  !< the table of ffswk_near_field
      logical, intent(in) :: transverse, mend_ends
      integer, intent(out) :: row_end(:), cell_index(:), paths_done
      real(dp), intent(out) :: values(:, :)
      type(patch), allocatable :: cells(:)
      type(caps) :: around(2)
      complex(dp), allocatable :: totals(:, :)
      integer, allocatable :: touched(:)
      type(path) :: arc
      complex(dp) :: whole(0:3), shortfall(size(values, 1))
      integer :: c, p, used, found, terms
      logical :: same_window

      terms = size(values, 1)
      allocate (cells(size(bounds, 2)), totals(0:3, size(bounds, 2)), touched(size(bounds, 2)))
      do c = 1, size(cells)
         cells(c) = new_patch(bounds(1, c), bounds(2, c), bounds(3, c), bounds(4, c))
      end do
      around = caps_around(cells)
      used = 0
      row_end = 0
      paths_done = 0
      do p = 1, size(sources, 2)
         if (used + inside > size(cell_index)) return
         same_window = p > 1 .and. abs(longest_detours(p) - longest_detours(max(p - 1, 1))) <= 0 &
                       .and. all(abs(lag_windows(:, p) - lag_windows(:, max(p - 1, 1))) <= 0)
         if (.not. same_window) call set_window(arc, wavenumber, lag_windows(:, p), longest_detours(p))
         call set_arc(arc, sources(:, p), receivers(:, p))
         call set_ends(arc, terms, radiation(:, p), transverse, hankel)
         call integrate_cells(arc, cells, around, touched, totals, found)
         shortfall = 0
         if (mend_ends) then
            whole = sum(totals(:, :found), 2)
            shortfall = (cmplx(0, arc%distance, dp)*sum(radiation([1, 2, 4], p)) - whole(1:terms))/whole(0)
         end if
         do c = 1, count(touched(:found) <= inside)
            used = used + 1
            cell_index(used) = touched(c) - 1
            values(:, used) = aimag(totals(1:terms, c) + shortfall*totals(0, c))
         end do
         row_end(p) = used
         paths_done = p
      end do
   end subroutine phase_maps

   !> The `found` cells that the kernel touches, in their order, and its integral over each.
   pure subroutine integrate_cells(arc, cells, around, touched, totals, found)
      type(path), intent(in) :: arc
      type(patch), intent(in) :: cells(:)
      type(caps), intent(in) :: around(2)
      integer, intent(out) :: touched(:), found
      complex(dp), intent(out) :: totals(0:3, size(cells))
      integer :: c, near

      call within_reach(around, arc, touched, near)
      call integrate_patches(arc, cells, touched(:near), totals)
      found = 0
      do c = 1, near
         if (abs(real(totals(1, c))) + abs(aimag(totals(1, c))) <= 0) cycle
         found = found + 1
         touched(found) = touched(c)
         totals(:, found) = totals(:, c)
      end do
   end subroutine integrate_cells
end module ffswk_maps
