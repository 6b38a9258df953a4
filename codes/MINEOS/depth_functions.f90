!> The terms of mineos_sensitivity for a solved column, integrated over the layers of a grid.
!>
!> They are computed at the nodes of each element, and their Lagrange interpolant is integrated
!> over the part of each layer that lies in the element. That is good to about 1e-3.
module mineos_depth_functions
   use mineos_constants, only: dp
   use mineos_element, only: element
   use mineos_energy, only: nodal_fields
   use mineos_factorisation, only: factors
   use mineos_material, only: material
   use mineos_quadrature, only: lobatto_rule, lagrange_values, min_order, max_order
   use mineos_roots, only: mode
   use mineos_sensitivity, only: parameters, volume_term_count, moduli_rates, lifting, volume_terms, boundary_terms
   implicit none
   private
   public :: layering, layered_element, lay_over, integrate_layers

   !> Radii closer than this, in metres, are the same boundary.
   real(dp), parameter :: same_radius = 1.0e-3_dp

   type :: layering
      real(dp), allocatable :: edges(:)    !< radii of the layers' edges, from the top down
      real(dp), allocatable :: moho(:)     !< its radius in each column
      logical :: include_crust             !< the solid above the Moho changes with the layers too
   end type layering

   !> All that the integrals need of an element and that does not depend on the wave.
   type :: layered_element
      integer :: first = 1, last = 0  !< the layers that change this element
      !> overlap(q, layer) is the integral over that layer of the Lagrange polynomial of node q.
      real(dp), allocatable :: overlap(:, :)
      real(dp) :: rates(5, parameters, 0:1, 0:max_order)
   end type layered_element

contains

   pure subroutine lay_over(mesh, rules, layers, moho, prepared)
      type(element), intent(in) :: mesh(:)
      type(lobatto_rule), intent(in) :: rules(min_order:)
      type(layering), intent(in) :: layers
      real(dp), intent(in) :: moho
      type(layered_element), allocatable, intent(out) :: prepared(:)
      integer :: e, q, layer

      allocate (prepared(size(mesh)))
      do e = 1, size(mesh)
         associate (shell => mesh(e), part => prepared(e), edges => layers%edges, &
                    bottom => mesh(e)%radius(0), top => mesh(e)%radius(mesh(e)%order))
            if (top > moho + same_radius .and. (shell%fluid .or. .not. layers%include_crust)) cycle
            part%first = max(count(edges > top - same_radius), 1)
            part%last = min(count(edges > bottom + same_radius), size(edges) - 1)
            if (part%last < part%first) cycle
            allocate (part%overlap(0:max_order, part%first:part%last))
            do layer = part%first, part%last
               part%overlap(:, layer) = (top - bottom)/2*lagrange_integrals(rules, shell%order, &
                                        max(2*(edges(layer + 1) - bottom)/(top - bottom) - 1, -1.0_dp), &
                                        min(2*(edges(layer) - bottom)/(top - bottom) - 1, 1.0_dp))
            end do
            do q = 0, shell%order
               part%rates(:, :, :, q) = moduli_rates(material(shell%density(q), shell%moduli(:, q), &
                                                              shell%bulk_loss(q), shell%shear_loss(q)))
            end do
         end associate
      end do
   end subroutine lay_over

   !> The integral of each Lagrange polynomial from `low` to `high`, which lie in [-1, 1].
   pure function lagrange_integrals(rules, order, low, high) result(integrals)
      type(lobatto_rule), intent(in) :: rules(min_order:)
      integer, intent(in) :: order
      real(dp), intent(in) :: low, high
      real(dp) :: integrals(0:max_order)
      integer :: q

      integrals = 0
      associate (exact => rules(max((order + 2)/2, min_order)))
         do q = 0, exact%order
            integrals = integrals + exact%weight(q)*(high - low)/2 &
                        *lagrange_values(rules(order), low + (high - low)*(1 + exact%node(q))/2)
         end do
      end associate
   end function lagrange_integrals

   !> The change of l + 1/2 per unit relative change in each layer, as by_layer(term, layer), and
   !> per metre that the Moho moves down, as by_moho(term). `mesh` is the base and then the top.
   pure subroutine integrate_layers(mesh, base, top, moho, found, work, by_layer, by_moho)
      type(element), intent(in) :: mesh(:)
      type(layered_element), intent(in) :: base(:), top(:)
      real(dp), intent(in) :: moho
      type(mode), intent(in) :: found
      type(factors), intent(in) :: work
      real(dp), intent(out) :: by_layer(:, :), by_moho(3)
      real(dp) :: fields(0:max_order, 6), lifted(0:max_order), lifted_above, share
      integer :: e, q

      by_layer = 0
      by_moho = 0
      lifted_above = 0
      do e = size(mesh), work%deepest, -1
         associate (shell => mesh(e))
            call nodal_fields(shell, found%at, work%vector(work%offset(e) + 1:), fields)
            do q = shell%order, 0, -1
               share = shell%weight(q)*shell%density(q)*lifting(fields(q, :), shell%radius(q), found%at)
               lifted(q) = lifted_above + share*real(shell%order - q, dp)/shell%order
               lifted_above = lifted_above + share
            end do
            if (abs(shell%radius(0) - moho) < same_radius) by_moho = by_moho + at_boundary(0)
            if (abs(shell%radius(shell%order) - moho) < same_radius) by_moho = by_moho - at_boundary(shell%order)
            if (e > size(base)) then
               call add_element(shell, top(e - size(base)), found, fields, lifted, by_layer)
            else
               call add_element(shell, base(e), found, fields, lifted, by_layer)
            end if
         end associate
      end do
      by_layer = -by_layer/found%energy%by_wavenumber
      by_moho = -by_moho/found%energy%by_wavenumber

   contains

      pure function at_boundary(node) result(terms)
         integer, intent(in) :: node
         real(dp) :: terms(3)
         terms = boundary_terms(fields(node, :), moho, found%at, &
                                mesh(e)%moduli(:, node) + found%at%x*mesh(e)%moduli_slope(:, node), &
                                mesh(e)%density(node), mesh(e)%gravity(node), lifted(node))
      end function at_boundary
   end subroutine integrate_layers

   pure subroutine add_element(shell, part, found, fields, lifted, by_layer)
      type(element), intent(in) :: shell
      type(layered_element), intent(in) :: part
      type(mode), intent(in) :: found
      real(dp), intent(in) :: fields(0:max_order, 6), lifted(0:max_order)
      real(dp), intent(inout) :: by_layer(volume_term_count, part%last)
      real(dp) :: terms(volume_term_count), here(6), rates(5, parameters)
      integer :: q, layer

      if (part%last < part%first) return
      do q = 0, shell%order
         here = fields(q, :)
         rates = part%rates(:, :, 0, q) + found%at%x*part%rates(:, :, 1, q)
         terms = volume_terms(here, shell%radius(q), found%at, rates, shell%density(q), shell%gravity(q), lifted(q))
         do layer = part%first, part%last
            by_layer(:, layer) = by_layer(:, layer) + part%overlap(q, layer)*terms
         end do
      end do
   end subroutine add_element
end module mineos_depth_functions
