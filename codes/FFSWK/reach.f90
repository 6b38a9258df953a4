!> Finds the cells that a path's kernel may reach, far faster than integrating over them would.
module ffswk_reach
   use ffswk_born, only: dp, pi, path
   use ffswk_cells, only: patch
   implicit none
   private
   public :: caps, caps_around, within_reach

   !> Cells are passed over in runs of this many where none is near the path.
   integer, parameter :: run_length = 10

   !> Caps on the sphere that each hold one run of cells: their centres, radii, and the radii's cosines and sines.
   type :: caps
      real(dp), allocatable :: centre(:, :), radius(:), cosine(:), sine(:)
   end type caps

contains

   !> Those of single cells, and those of their runs.
   pure function caps_around(cells)
      type(patch), intent(in) :: cells(:)
      type(caps) :: caps_around(2)
      caps_around(1) = enclosing(cells, 1)
      caps_around(2) = enclosing(cells, run_length)
   end function caps_around

   pure type(caps) function enclosing(cells, length) result(cap)
      type(patch), intent(in) :: cells(:)
      integer, intent(in) :: length
      integer :: run, runs, first, last, c

      runs = (size(cells) + length - 1)/length
      allocate (cap%centre(runs, 3), cap%radius(runs))
      do run = 1, runs
         first = (run - 1)*length + 1
         last = min(run*length, size(cells))
         cap%centre(run, :) = cells((first + last)/2)%centre
         cap%radius(run) = maxval([(2*asin(min(norm2(cells(c)%centre - cap%centre(run, :))/2, 1.0_dp)) + cells(c)%radius, &
                                    c=first, last)])
      end do
      cap%cosine = cos(min(cap%radius, 3.0_dp))
      cap%sine = sin(cap%radius)
   end function enclosing

   !> The `near` cells, in their order, which include all that have a point inside the longest detour. That region
   !> is an ellipse about the path, so it lies in a cap about the midpoint and in a band about the great circle.
   pure subroutine within_reach(around, arc, chosen, near)
      type(caps), intent(in) :: around(2)
      type(path), intent(in) :: arc
      integer, intent(out) :: chosen(:), near
      real(dp), allocatable :: of_runs(:)
      real(dp) :: of_cells(run_length), midpoint(3), semi_major, cap(2), band
      integer :: run, first, last, c

      midpoint = (arc%source + arc%receiver)/norm2(arc%source + arc%receiver)
      semi_major = min((arc%distance + arc%longest_detour)/2, pi)
      cap = [cos(semi_major), sin(semi_major)]
      band = 1
      if (cap(1) > 0) band = sqrt(1 - (cap(1)/cos(arc%distance/2))**2)
      allocate (of_runs(size(around(2)%radius)))
      call measure(around(2), 1, size(of_runs), of_runs)
      near = 0
      do run = 1, size(of_runs)
         if (of_runs(run) > 0) cycle
         first = (run - 1)*run_length + 1
         last = min(run*run_length, size(around(1)%radius))
         call measure(around(1), first, last, of_cells)
         do c = first, last
            chosen(near + 1) = c
            near = near + merge(0, 1, of_cells(c - first + 1) > 0)
         end do
      end do

   contains

      !> `outside` is positive for a cap that misses the band or, if both are less than half the sphere, the path's cap.
      pure subroutine measure(these, first, last, outside)
         type(caps), intent(in) :: these
         integer, intent(in) :: first, last
         real(dp), intent(out) :: outside(first:last)
         real(dp) :: across, along
         integer :: c

         do c = first, last
            across = these%centre(c, 1)*arc%left(1) + these%centre(c, 2)*arc%left(2) + these%centre(c, 3)*arc%left(3)
            along = these%centre(c, 1)*midpoint(1) + these%centre(c, 2)*midpoint(2) + these%centre(c, 3)*midpoint(3)
            outside(c) = max(abs(across) - band - these%radius(c), &
                             min(cap(1)*these%cosine(c) - cap(2)*these%sine(c) - along, cap(1), these%cosine(c)))
         end do
      end subroutine measure
   end subroutine within_reach
end module ffswk_reach
