!> The lateral factors of phase kernels, for many paths, as the rows of a sparse matrix.
module ffswk_maps
   use ffswk_born, only: dp, pi, path, new_path
   use ffswk_cells, only: patch, new_patch, within_reach, integrate_patch
   implicit none
   private
   public :: phase_maps

contains

   !> Phase delay in radians per unit dk in each cell, where dk is in radians per radian of arc.
   !>
   !> Path p fills entries row_end(p - 1) + 1 to row_end(p) of `cell_index` (counted from 0) and
   !> of `values`. `values` has three rows, for the terms 1, cos(a) and cos(2 a), or one, for
   !> forward scattering with neither radiation pattern nor polarisation. When the entries run
   !> out, the work stops after `paths_done` paths, and the caller comes back for the rest.
   pure subroutine phase_maps(bounds, sources, receivers, radiation, transverse, wavenumber, lag_windows, &
                              longest_detours, row_end, cell_index, values, paths_done)
      real(dp), intent(in) :: bounds(:, :)  !< south, north, west, east of each cell, in radians
      real(dp), intent(in) :: sources(:, :), receivers(:, :), wavenumber, lag_windows(:, :), longest_detours(:)
      complex(dp), intent(in) :: radiation(:, :)
      logical, intent(in) :: transverse
      integer, intent(out) :: row_end(:), cell_index(:), paths_done
      real(dp), intent(out) :: values(:, :)
      type(patch), allocatable :: cells(:)
      type(path) :: arc
      complex(dp) :: total(size(values, 1))
      real(dp) :: midpoint(3), semi_major, cap(2), band
      integer :: c, p, used

      allocate (cells(size(bounds, 2)))
      do c = 1, size(cells)
         cells(c) = new_patch(bounds(1, c), bounds(2, c), bounds(3, c), bounds(4, c))
      end do
      used = 0
      row_end = 0
      paths_done = 0
      do p = 1, size(sources, 2)
         if (used + size(cells) > size(cell_index)) return
         arc = new_path(sources(:, p), receivers(:, p), wavenumber, longest_detours(p), radiation(:, p), transverse)
         midpoint = (arc%source + arc%receiver)/norm2(arc%source + arc%receiver)
         semi_major = min((arc%distance + arc%longest_detour)/2, pi)
         cap = [cos(semi_major), sin(semi_major)]
         band = 1
         if (cap(1) > 0) band = sqrt(1 - (cap(1)/cos(arc%distance/2))**2)
         do c = 1, size(cells)
            if (.not. within_reach(cells(c), arc, midpoint, cap, band)) cycle
            total = 0
            call integrate_patch(arc, lag_windows(:, p), cells(c), total)
            if (abs(aimag(total(1))) <= 0) cycle
            used = used + 1
            cell_index(used) = c - 1
            values(:, used) = aimag(total)
         end do
         row_end(p) = used
         paths_done = p
      end do
   end subroutine phase_maps
end module ffswk_maps
