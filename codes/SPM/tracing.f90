!> First-arrival rays between pairs of points: a shortest path on the graph, then bending.
module spm_tracing
   use, intrinsic :: iso_fortran_env, only: real32
   use spm_bending, only: bend
   use spm_graph, only: tree, grow_tree, path_to
   use spm_surface, only: dp, surface
   implicit none
   private
   public :: trace_rays

contains

   !> Consecutive pairs with one source share its tree. Ray r ends at point ray_end(r).
   !> `rays_done` is less than the number of pairs if `points` is full.
   pure subroutine trace_rays(ground, links, coarse_km, fine_km, sources, receivers, ray_end, points, rays_done)
      type(surface), intent(in) :: ground
      real(real32), intent(in), contiguous :: links(:, :, :)
      real(dp), intent(in) :: coarse_km, fine_km, sources(:, :), receivers(:, :)
      integer, intent(out) :: ray_end(:), rays_done
      real(dp), intent(out) :: points(:, :)
      type(tree) :: paths
      real(dp), allocatable :: ray(:, :)
      integer :: pair, last, filled

      filled = 0
      last = 0
      rays_done = 0
      do pair = 1, size(sources, 2)
         if (pair > last) then
            do last = pair, size(sources, 2) - 1
               if (any(abs(sources(:, last + 1) - sources(:, pair)) > 0)) exit
            end do
            call grow_tree(ground, [size(links, 2), size(links, 3)], links, sources(:, pair), receivers(:, pair:last), paths)
         end if
         call path_to(ground, paths, receivers(:, pair), ray)
         call bend(ground, coarse_km, fine_km, ray)
         if (filled + size(ray, 2) > size(points, 2)) return
         points(:, filled + 1:filled + size(ray, 2)) = ray
         filled = filled + size(ray, 2)
         ray_end(pair) = filled
         rays_done = pair
      end do
   end subroutine trace_rays
end module spm_tracing
