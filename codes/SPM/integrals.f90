!> Travel times t = integral of ds / v along given rays, and dt / dv at the velocity's nodes.
!>
!> Segments are cut at every grid line of velocity and height. The integrand is smooth between
!> cuts, where two Gauss points serve. So t is the time of a real path, never less than the ray's.
module spm_integrals
   use spm_surface, only: dp, field, surface, site, site_at, locate
   implicit none
   private
   public :: integrate_rays

   real(dp), parameter :: gauss(2) = (1 + [-1, 1]/sqrt(3.0_dp))/2

   !> A sparse row under construction. Derivatives are negative, so zero means not yet listed.
   type :: row
      integer :: used = 0
      integer, allocatable :: node(:)
      real(dp), allocatable :: value(:)
   end type row

contains

   !> Ray r has the points first(r) + 1 to first(r + 1). The derivatives, in s per km/s, come as
   !> compressed rows with nodes counted from 0. They are complete only if the last `row_end` fits.
   pure subroutine integrate_rays(ground, points, first, times, row_end, nodes, derivatives)
      type(surface), intent(in) :: ground
      real(dp), intent(in) :: points(:, :)
      integer, intent(in) :: first(:)
      real(dp), intent(out) :: times(:), derivatives(:)
      integer, intent(out) :: row_end(:), nodes(:)
      type(row) :: sums
      integer :: ray, i, filled

      allocate (sums%node(size(ground%velocity%values)))
      allocate (sums%value(size(ground%velocity%values)), source=0.0_dp)
      filled = 0
      do ray = 1, size(times)
         times(ray) = 0
         sums%used = 0
         do i = first(ray) + 1, first(ray + 1) - 1
            call add_segment(ground, points(1:2, i), points(1:2, i + 1) - points(1:2, i), times(ray), sums)
         end do
         associate (touched => sums%node(:sums%used))
            if (filled + sums%used <= size(nodes)) then
               nodes(filled + 1:filled + sums%used) = touched - 1
               derivatives(filled + 1:filled + sums%used) = sums%value(touched)
            end if
            sums%value(touched) = 0
         end associate
         filled = filled + sums%used
         row_end(ray) = filled
      end do
   end subroutine integrate_rays

   pure subroutine add_segment(ground, start, step, time, sums)
      type(surface), intent(in) :: ground
      real(dp), intent(in) :: start(2), step(2)
      real(dp), intent(inout) :: time
      type(row), intent(inout) :: sums
      type(site) :: here
      real(dp) :: done, cut, delay
      integer :: q

      done = 0
      do while (done < 1)
         cut = next_line(ground%velocity, start, step, done)
         if (.not. ground%level) cut = min(cut, next_line(ground%height, start, step, done))
         do q = 1, 2
            here = site_at(ground, start + (done + gauss(q)*(cut - done))*step, step)
            delay = here%slowness*(cut - done)/2*sqrt(sum((here%scale*step)**2) + here%height_rate**2)
            time = time + delay
            call spread_to_nodes(ground%velocity, here%point, -delay*here%slowness, sums)
         end do
         done = cut
      end do
   end subroutine add_segment

   !> The share of the step at which it next meets a grid line after the share `done`, or 1.
   pure real(dp) function next_line(grid, start, step, done) result(cut)
      type(field), intent(in) :: grid
      real(dp), intent(in) :: start(2), step(2), done
      real(dp), parameter :: on_line = 1.0e-7_dp
      real(dp) :: place, rate, ahead
      integer :: axis

      cut = 1
      do axis = 1, 2
         rate = step(axis)*grid%density(axis)
         place = (start(axis) - grid%origin(axis))*grid%density(axis) + done*rate
         if (max(place, place + rate) < 0 .or. min(place, place + rate) > grid%cells(axis)) cycle
         place = sign(1.0_dp, rate)*place
         ahead = floor(place + on_line) + 1 - place
         if (ahead < (cut - done)*abs(rate)) cut = done + ahead/abs(rate)
      end do
   end function next_line

   pure subroutine spread_to_nodes(grid, point, amount, sums)
      type(field), intent(in) :: grid
      real(dp), intent(in) :: point(2), amount
      type(row), intent(inout) :: sums
      real(dp) :: share(2), part
      integer :: cell(2), node, i, j
      logical :: inside(2)

      call locate(grid, point, cell, share, inside)
      do j = 0, 1
         do i = 0, 1
            part = amount*merge(share(1), 1 - share(1), i == 1)*merge(share(2), 1 - share(2), j == 1)
            if (part >= 0) cycle
            node = cell(1) + i + (grid%cells(1) + 1)*(cell(2) + j - 1)
            if (sums%value(node) >= 0) then
               sums%used = sums%used + 1
               sums%node(sums%used) = node
            end if
            sums%value(node) = sums%value(node) + part
         end do
      end do
   end subroutine spread_to_nodes
end module spm_integrals
