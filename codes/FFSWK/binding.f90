!> The f2py face of the kernel code: explicit shapes, no logic. See ffswk_maps.
module ffswk
   use, intrinsic :: iso_fortran_env, only: real64
   implicit none
   private
   public :: phase_maps

contains

   subroutine phase_maps(bounds, n_cells, sources, receivers, radiation, n_paths, transverse, wavenumber, &
                         lag_windows, n_lags, longest_detours, n_terms, capacity, row_end, cell_index, values, paths_done)
      use ffswk_maps, only: implementation => phase_maps
      !f2py threadsafe
      integer, intent(in) :: n_cells, n_paths, n_lags, n_terms, capacity
      real(real64), intent(in) :: bounds(4, n_cells), sources(3, n_paths), receivers(3, n_paths), wavenumber
      real(real64), intent(in) :: lag_windows(n_lags, n_paths), longest_detours(n_paths)
      complex(real64), intent(in) :: radiation(5, n_paths)
      logical, intent(in) :: transverse
      integer, intent(out) :: row_end(n_paths), cell_index(capacity), paths_done
      real(real64), intent(out) :: values(n_terms, capacity)
      call implementation(bounds, sources, receivers, radiation, transverse, wavenumber, lag_windows, &
                          longest_detours, row_end, cell_index, values, paths_done)
   end subroutine phase_maps
end module ffswk
