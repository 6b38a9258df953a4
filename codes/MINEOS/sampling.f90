!> A mode's eigenfunctions at chosen radii, scaled so that the integral of rho (U**2 + V**2) r**2 is 1.
module mineos_sampling
   use mineos_constants, only: dp, radial, toroidal
   use mineos_element, only: element
   use mineos_energy, only: nodal_fields, field_u, field_v, field_p, field_dp
   use mineos_factorisation, only: factors
   use mineos_quadrature, only: lobatto_rule, lagrange_values, min_order, max_order
   use mineos_roots, only: mode
   implicit none
   private
   public :: sampler, new_sampler, sample_mode

   type :: sampler
      !> Radii first(e) to first(e + 1) - 1 lie in element e.
      integer, allocatable :: first(:)
      real(dp), allocatable :: basis(:, :)
   end type sampler

contains

   !> `radii` ascend. One on a discontinuity counts as above it; those outside the mesh get zeros.
   pure function new_sampler(mesh, rules, radii) result(points)
      type(element), intent(in) :: mesh(:)
      type(lobatto_rule), intent(in) :: rules(min_order:)
      real(dp), intent(in) :: radii(:)
      type(sampler) :: points
      integer :: e, i

      allocate (points%first(size(mesh) + 1), points%basis(0:max_order, size(radii)))
      points%first(1) = count(radii < mesh(1)%radius(0)) + 1
      do e = 1, size(mesh)
         associate (bottom => mesh(e)%radius(0), top => mesh(e)%radius(mesh(e)%order))
            points%first(e + 1) = merge(count(radii <= top), count(radii < top), e == size(mesh)) + 1
            do i = points%first(e), points%first(e + 1) - 1
               points%basis(:, i) = lagrange_values(rules(mesh(e)%order), 2*(radii(i) - bottom)/(top - bottom) - 1)
            end do
         end associate
      end do
   end function new_sampler

   !> values(:, i) holds U, U', V, V', P, P' at radius i. U, or W, is positive at the top.
   pure subroutine sample_mode(mesh, points, found, work, values)
      type(element), intent(in) :: mesh(:)
      type(sampler), intent(in) :: points
      type(mode), intent(in) :: found
      type(factors), intent(in) :: work
      real(dp), intent(out) :: values(:, :)
      real(dp) :: fields(0:max_order, 6), scale, potential
      integer :: e, i, j

      values = 0
      scale = 1/sqrt(found%energy%kinetic)
      potential = 0
      do e = size(mesh), work%deepest, -1
         if (points%first(e + 1) == points%first(1)) exit
         call nodal_fields(mesh(e), found%at, work%vector(work%offset(e) + 1:), fields)
         if (e == size(mesh)) scale = sign(scale, fields(mesh(e)%order, merge(field_v, field_u, found%at%wave == toroidal)))
         if (found%at%wave == radial) call integrate_potential(mesh(e), fields, potential)
         do i = points%first(e), points%first(e + 1) - 1
            do j = 1, 6
               values(j, i) = scale*dot_product(points%basis(:, i), fields(:, j))
            end do
         end do
      end do
   end subroutine sample_mode

   !> Carry a radial mode's P down through an element, by the end-corrected trapezoidal rule.
   pure subroutine integrate_potential(shell, fields, potential)
      type(element), intent(in) :: shell
      real(dp), intent(inout) :: fields(0:max_order, 6), potential
      real(dp) :: curvature(0:max_order), step
      integer :: q

      curvature = matmul(shell%derivative, fields(:, field_dp))
      fields(shell%order, field_p) = potential
      do q = shell%order - 1, 0, -1
         step = shell%radius(q + 1) - shell%radius(q)
         potential = potential - step*(fields(q, field_dp) + fields(q + 1, field_dp))/2 &
                     - step**2*(curvature(q) - curvature(q + 1))/12
         fields(q, field_p) = potential
      end do
   end subroutine integrate_potential
end module mineos_sampling
