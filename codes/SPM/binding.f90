!> The f2py face of the ray tracer: explicit shapes, no logic.
!> The first arguments of each procedure are those of new_surface in spm_surface.
module spm
   use, intrinsic :: iso_fortran_env, only: real32, real64
   implicit none
   private
   public :: link_times, trace_rays, integrate_rays

contains

   subroutine link_times(velocity, nx, ny, limits, height, mx, my, height_limits, radius, nodes_x, nodes_y, links)
      use spm_graph, only: implementation => link_times
      use spm_surface, only: new_surface
      !f2py threadsafe
      integer, intent(in) :: nx, ny, mx, my, nodes_x, nodes_y
      real(real64), intent(in) :: velocity(nx, ny), limits(4), height(mx, my), height_limits(4), radius
      real(real32), intent(out) :: links(80, nodes_x, nodes_y)
      call implementation(new_surface(velocity, limits, height, height_limits, radius), links)
   end subroutine link_times

   subroutine trace_rays(velocity, nx, ny, limits, height, mx, my, height_limits, radius, links, nodes_x, nodes_y, &
                         coarse_km, fine_km, sources, receivers, n_rays, capacity, ray_end, points, rays_done)
      use spm_surface, only: new_surface
      use spm_tracing, only: implementation => trace_rays
      !f2py threadsafe
      integer, intent(in) :: nx, ny, mx, my, nodes_x, nodes_y, n_rays, capacity
      real(real64), intent(in) :: velocity(nx, ny), limits(4), height(mx, my), height_limits(4), radius
      real(real32), intent(in) :: links(80, nodes_x, nodes_y)
      real(real64), intent(in) :: coarse_km, fine_km, sources(2, n_rays), receivers(2, n_rays)
      integer, intent(out) :: ray_end(n_rays), rays_done
      real(real64), intent(out) :: points(2, capacity)
      call implementation(new_surface(velocity, limits, height, height_limits, radius), links, coarse_km, fine_km, &
                          sources, receivers, ray_end, points, rays_done)
   end subroutine trace_rays

   subroutine integrate_rays(velocity, nx, ny, limits, height, mx, my, height_limits, radius, points, n_points, &
                             first, n_starts, capacity, times, row_end, nodes, derivatives)
      use spm_integrals, only: implementation => integrate_rays
      use spm_surface, only: new_surface
      !f2py threadsafe
      integer, intent(in) :: nx, ny, mx, my, n_points, n_starts, first(n_starts), capacity
      real(real64), intent(in) :: velocity(nx, ny), limits(4), height(mx, my), height_limits(4), radius
      real(real64), intent(in) :: points(2, n_points)
      integer, intent(out) :: row_end(n_starts - 1), nodes(capacity)
      real(real64), intent(out) :: times(n_starts - 1), derivatives(capacity)
      call implementation(new_surface(velocity, limits, height, height_limits, radius), points, first, &
                          times, row_end, nodes, derivatives)
   end subroutine integrate_rays
end module spm
