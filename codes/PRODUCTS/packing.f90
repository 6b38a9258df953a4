!> Sparse rows regrouped into panels: a few neighbouring rows, stored densely over the columns that any of them has.
!>
!> A product then loads each row of the dense factor once for the whole panel, so arithmetic sets its speed, not memory.
!> Indices and offsets count from 0, as in SciPy.
module products_packing
   use, intrinsic :: iso_fortran_env, only: int64, real32
   implicit none
   private
   public :: panel_rows, count_columns, fill_panels

   ! More rows would store more zeros; fewer would leave the arithmetic waiting for the cache.
   integer, parameter :: panel_rows = 6

contains

   !> The offset of each panel's first column. `valid` is false if the rows are no sparse matrix of `n_cells` columns.
   subroutine count_columns(row_start, cells, n_cells, panel_start, valid)
      integer(int64), intent(in) :: row_start(:)
      integer, intent(in) :: cells(:), n_cells
      integer(int64), intent(out) :: panel_start(:)
      logical, intent(out) :: valid
      integer, allocatable :: last_panel(:)
      integer(int64) :: entry, total
      integer :: panel, n_rows

      n_rows = size(row_start) - 1
      panel_start = 0
      valid = row_start(1) == 0 .and. row_start(n_rows + 1) == size(cells, kind=int64) &
              .and. all(row_start(2:) >= row_start(:n_rows)) .and. minval(cells) >= 0 .and. maxval(cells) < n_cells
      if (.not. valid) return
      allocate (last_panel(0:n_cells - 1), source=0)
      total = 0
      do panel = 1, size(panel_start) - 1
         do entry = row_start(panel_rows*(panel - 1) + 1) + 1, row_start(min(panel_rows*panel, n_rows) + 1)
            total = total + merge(1, 0, last_panel(cells(entry)) /= panel)
            last_panel(cells(entry)) = panel
         end do
         panel_start(panel + 1) = total
      end do
   end subroutine count_columns

   !> The rising columns and the values of the panels that count_columns laid out. `packed` must come in as zeros.
   subroutine fill_panels(row_start, cells, values, n_cells, panel_start, columns, packed)
      integer(int64), intent(in) :: row_start(:), panel_start(:)
      integer, intent(in) :: cells(:), n_cells
      real(real32), intent(in) :: values(:)
      integer, intent(inout) :: columns(:)
      real(real32), intent(inout) :: packed(:, :)
      integer(int64), allocatable :: place(:), occurs(:)  ! `occurs` has a bit for each cell
      integer(int64) :: entry, used
      integer :: panel, row, first, last, cell, word

      allocate (place(0:n_cells - 1))
      allocate (occurs(0:n_cells/64), source=0_int64)
      do panel = 1, size(panel_start) - 1
         first = panel_rows*(panel - 1)
         last = min(first + panel_rows, size(row_start) - 1)
         do entry = row_start(first + 1) + 1, row_start(last + 1)
            word = shiftr(cells(entry), 6)
            occurs(word) = ibset(occurs(word), iand(cells(entry), 63))
         end do
         used = panel_start(panel)
         do word = 0, n_cells/64
            do while (occurs(word) /= 0)
               cell = 64*word + trailz(occurs(word))
               occurs(word) = ibclr(occurs(word), trailz(occurs(word)))
               used = used + 1
               place(cell) = used
               columns(used) = cell
            end do
         end do
         do row = first + 1, last
            do entry = row_start(row) + 1, row_start(row + 1)
               cell = cells(entry)
               packed(row - first, place(cell)) = packed(row - first, place(cell)) + values(entry)
            end do
         end do
      end do
   end subroutine fill_panels
end module products_packing
