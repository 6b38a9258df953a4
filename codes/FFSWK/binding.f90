!> The f2py face of the kernel code: explicit shapes, no logic. See ffswk_maps and ffswk_rays.
module ffswk
   use, intrinsic :: iso_fortran_env, only: real64
   implicit none
   private
   public :: phase_maps, arc_lengths

contains

   subroutine phase_maps(bounds, n_cells, n_inside, sources, receivers, radiation, n_paths, transverse, wavenumber, &
                         lag_windows, n_lags, longest_detours, hankel, n_samples, mend_ends, n_terms, capacity, &
                         row_end, cell_index, values, paths_done)
      use ffswk_maps, only: implementation => phase_maps
      !f2py threadsafe
      integer, intent(in) :: n_cells, n_inside, n_paths, n_lags, n_samples, n_terms, capacity
      real(real64), intent(in) :: bounds(4, n_cells), sources(3, n_paths), receivers(3, n_paths), wavenumber
      real(real64), intent(in) :: lag_windows(n_lags, n_paths), longest_detours(n_paths)
      complex(real64), intent(in) :: radiation(5, n_paths), hankel(5, n_samples)
      logical, intent(in) :: transverse, mend_ends
      integer, intent(out) :: row_end(n_paths), cell_index(capacity), paths_done
      real(real64), intent(out) :: values(n_terms, capacity)
      call implementation(bounds, n_inside, sources, receivers, radiation, transverse, wavenumber, lag_windows, &
                          longest_detours, hankel, mend_ends, row_end, cell_index, values, paths_done)
   end subroutine phase_maps

   subroutine arc_lengths(edge_latitudes, cells_per_band, n_bands, west, width, starts, tangents, distances, n_arcs, &
                          capacity, row_end, cell_index, lengths, arcs_done)
      use ffswk_rays, only: implementation => arc_lengths
      !f2py threadsafe
      !f2py integer intent(hide), depend(cells_per_band) :: n_bands = len(cells_per_band)
      integer, intent(in) :: n_bands, cells_per_band(n_bands), n_arcs, capacity
      real(real64), intent(in) :: edge_latitudes(n_bands + 1), west, width
      real(real64), intent(in) :: starts(3, n_arcs), tangents(3, n_arcs), distances(n_arcs)
      integer, intent(out) :: row_end(n_arcs), cell_index(capacity), arcs_done
      real(real64), intent(out) :: lengths(capacity)
      call implementation(edge_latitudes, cells_per_band, west, width, starts, tangents, distances, &
                          row_end, cell_index, lengths, arcs_done)
   end subroutine arc_lengths
end module ffswk
