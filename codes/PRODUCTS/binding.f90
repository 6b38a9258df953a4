!> The f2py face of the sparse products: explicit shapes, and the choice of instructions. See products_packing.
module products
   use, intrinsic :: iso_fortran_env, only: int64, real32, real64
   implicit none
   private
   public :: layout, count_columns, fill_panels, multiply_single, multiply_double, gaussians_single, gaussians_double

contains

   subroutine layout(rows, bits)
      use products_packing, only: panel_rows
      use products_processor, only: register_bits
      integer, intent(out) :: rows, bits
      rows = panel_rows
      bits = register_bits()
   end subroutine layout

   subroutine count_columns(row_start, n_row_starts, cells, n_entries, n_cells, n_starts, panel_start, valid)
      use products_packing, only: implementation => count_columns
      !f2py threadsafe
      integer, intent(in) :: n_row_starts, n_entries, cells(n_entries), n_cells, n_starts
      integer(int64), intent(in) :: row_start(n_row_starts)
      integer(int64), intent(out) :: panel_start(n_starts)
      logical, intent(out) :: valid
      call implementation(row_start, cells, n_cells, panel_start, valid)
   end subroutine count_columns

   subroutine fill_panels(row_start, n_row_starts, cells, values, n_entries, n_cells, panel_start, n_starts, &
                          columns, packed, n_panel_rows, n_packed)
      use products_packing, only: implementation => fill_panels
      !f2py threadsafe
      integer, intent(in) :: n_row_starts, n_entries, cells(n_entries), n_cells, n_starts, n_panel_rows, n_packed
      integer(int64), intent(in) :: row_start(n_row_starts), panel_start(n_starts)
      real(real32), intent(in) :: values(n_entries)
      integer, intent(inout) :: columns(n_packed)
      real(real32), intent(inout) :: packed(n_panel_rows, n_packed)
      call implementation(row_start, cells, values, n_cells, panel_start, columns, packed)
   end subroutine fill_panels

   subroutine multiply_single(bits, transposed, panel_start, n_starts, columns, packed, n_entries, n_panel_rows, &
                              by_column, n_tile, n_cells, n_tiles, by_row, n_vectors, n_rows)
      use products_single_128, only: plain => multiply
      use products_single_256, only: avx2 => multiply
      use products_single_512, only: avx512 => multiply
      use products_single_narrow, only: narrow => multiply
      use products_single_wide, only: wide => multiply
      !f2py threadsafe
      integer, intent(in) :: bits, n_starts, n_entries, n_panel_rows, n_tile, n_cells, n_tiles, n_vectors, n_rows
      integer, intent(in) :: columns(n_entries)
      logical, intent(in) :: transposed
      integer(int64), intent(in) :: panel_start(n_starts)
      real(real32), intent(in) :: packed(n_panel_rows, n_entries)
      real(real32), intent(inout) :: by_column(n_tile, n_cells, n_tiles), by_row(n_vectors, n_rows)
      select case (bits)
      case (512)
         if (n_tile == 16) then
            call narrow(transposed, panel_start, columns, packed, by_column, by_row)
         else if (n_tile == 64) then
            call wide(transposed, panel_start, columns, packed, by_column, by_row)
         else
            call avx512(transposed, panel_start, columns, packed, by_column, by_row)
         end if
      case (256)
         call avx2(transposed, panel_start, columns, packed, by_column, by_row)
      case default
         call plain(transposed, panel_start, columns, packed, by_column, by_row)
      end select
   end subroutine multiply_single

   subroutine multiply_double(bits, transposed, panel_start, n_starts, columns, packed, n_entries, n_panel_rows, &
                              by_column, n_tile, n_cells, n_tiles, by_row, n_vectors, n_rows)
      use products_double_128, only: plain => multiply
      use products_double_256, only: avx2 => multiply
      use products_double_512, only: avx512 => multiply
      !f2py threadsafe
      integer, intent(in) :: bits, n_starts, n_entries, n_panel_rows, n_tile, n_cells, n_tiles, n_vectors, n_rows
      integer, intent(in) :: columns(n_entries)
      logical, intent(in) :: transposed
      integer(int64), intent(in) :: panel_start(n_starts)
      real(real32), intent(in) :: packed(n_panel_rows, n_entries)
      real(real64), intent(inout) :: by_column(n_tile, n_cells, n_tiles), by_row(n_vectors, n_rows)
      select case (bits)
      case (512)
         call avx512(transposed, panel_start, columns, packed, by_column, by_row)
      case (256)
         call avx2(transposed, panel_start, columns, packed, by_column, by_row)
      case default
         call plain(transposed, panel_start, columns, packed, by_column, by_row)
      end select
   end subroutine multiply_double

   subroutine gaussians_single(bits, centres, n_centres, near, n_near, counts, n_layers, squares, scales, cut, &
                               maps, n_vectors, n_cells, sums)
      use gaussians_single_128, only: plain => gaussian_sums
      use gaussians_single_256, only: avx2 => gaussian_sums
      use gaussians_single_512, only: avx512 => gaussian_sums
      use gaussians_single_narrow, only: narrow => gaussian_sums
      use gaussians_single_wide, only: wide => gaussian_sums
      !f2py threadsafe
      integer, intent(in) :: bits, n_centres, n_near, n_layers, n_vectors, n_cells
      integer, intent(in) :: centres(n_centres), near(n_near), counts(n_layers)
      real(real32), intent(in) :: squares(n_near, n_centres)
      real(real32), intent(in) :: scales(n_centres, n_layers), cut, maps(n_vectors, n_cells, n_layers)
      real(real32), intent(inout) :: sums(n_vectors, n_cells, n_layers)
      select case (bits)
      case (512)
         if (n_vectors == 16) then
            call narrow(centres, near, counts, squares, scales, cut, maps, sums)
         else if (mod(n_vectors, 64) == 0) then
            call wide(centres, near, counts, squares, scales, cut, maps, sums)
         else
            call avx512(centres, near, counts, squares, scales, cut, maps, sums)
         end if
      case (256)
         call avx2(centres, near, counts, squares, scales, cut, maps, sums)
      case default
         call plain(centres, near, counts, squares, scales, cut, maps, sums)
      end select
   end subroutine gaussians_single

   subroutine gaussians_double(bits, centres, n_centres, near, n_near, counts, n_layers, squares, scales, cut, &
                               maps, n_vectors, n_cells, sums)
      use gaussians_double_128, only: plain => gaussian_sums
      use gaussians_double_256, only: avx2 => gaussian_sums
      use gaussians_double_512, only: avx512 => gaussian_sums
      !f2py threadsafe
      integer, intent(in) :: bits, n_centres, n_near, n_layers, n_vectors, n_cells
      integer, intent(in) :: centres(n_centres), near(n_near), counts(n_layers)
      real(real32), intent(in) :: squares(n_near, n_centres)
      real(real64), intent(in) :: scales(n_centres, n_layers), cut, maps(n_vectors, n_cells, n_layers)
      real(real64), intent(inout) :: sums(n_vectors, n_cells, n_layers)
      select case (bits)
      case (512)
         call avx512(centres, near, counts, squares, scales, cut, maps, sums)
      case (256)
         call avx2(centres, near, counts, squares, scales, cut, maps, sums)
      case default
         call plain(centres, near, counts, squares, scales, cut, maps, sums)
      end select
   end subroutine gaussians_double
end module products
