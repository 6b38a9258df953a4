!> From a solution vector to eigenfunctions and the energy integrals of Rayleigh's principle.
module mineos_energy
   use mineos_assembly, only: trial, psi_index, potential_index, stratification
   use mineos_constants, only: dp, four_pi_g, radial, toroidal, spheroidal
   use mineos_element, only: element
   use mineos_factorisation, only: factors
   use mineos_material, only: love_a, love_c, love_f, love_l, love_n, voigt_bulk, voigt_shear
   use mineos_quadrature, only: max_order
   implicit none
   private
   public :: energies, integrate_energies, nodal_fields, nodal_energies, strains_at

   !> Columns of an array of eigenfunctions. Toroidal modes keep W in the place of V.
   integer, parameter, public :: field_u = 1, field_du = 2, field_v = 3, field_dv = 4, field_p = 5, field_dp = 6
   !> Water, ice and sediments are slower than this; crystalline rock is not.
   real(dp), parameter :: soft_speed = 2500.0_dp

   type :: energies
      real(dp) :: kinetic = 0        !< integral of rho (U**2 + V**2) r**2
      real(dp) :: soft_kinetic = 0   !< its part in layers slower than `soft_speed`
      real(dp) :: by_wavenumber = 0  !< derivative of x' A x with respect to l + 1/2
      real(dp) :: by_x = 0           !< and with respect to the log-frequency
      real(dp) :: loss = 0           !< omega**2 kinetic / Q (Dahlen & Tromp 1998, section 9.7)
   end type energies

contains

   !> U, U', V, V', P and P' at the nodes of an element, given its unknowns.
   !> For a radial mode, P is left at zero: it is an integral over all the elements above.
   pure subroutine nodal_fields(shell, at, vector, fields)
      type(element), intent(in) :: shell
      type(trial), intent(in) :: at
      real(dp), intent(in) :: vector(:)
      real(dp), intent(out) :: fields(0:max_order, 6)
      integer :: j, p

      p = shell%order
      fields = 0
      if (at%wave == toroidal) then
         fields(:p, field_v) = vector(:p + 1)
         fields(:, field_dv) = slope(shell, fields(:, field_v))
      else if (at%wave == radial) then
         fields(:p, field_u) = vector(:p + 1)
         fields(:, field_du) = slope(shell, fields(:, field_u))
         fields(:p, field_dp) = -four_pi_g*shell%density(:p)*vector(:p + 1)
      else if (shell%fluid) then
         call fluid_fields(shell, at, vector, fields)
      else
         do j = 1, 3
            fields(:p, 2*j - 1) = vector(j:3*p + j:3)
            fields(:, 2*j) = slope(shell, fields(:, 2*j - 1))
         end do
      end if
   end subroutine nodal_fields

   pure function slope(shell, values)
      type(element), intent(in) :: shell
      real(dp), intent(in) :: values(0:max_order)
      real(dp) :: slope(0:max_order)
      integer :: j
      slope = 0
      do j = 0, shell%order
         slope = slope + shell%derivative(:, j)*values(j)
      end do
   end function slope

   pure subroutine fluid_fields(shell, at, vector, fields)
      type(element), intent(in) :: shell
      type(trial), intent(in) :: at
      real(dp), intent(in) :: vector(:)
      real(dp), intent(inout) :: fields(0:max_order, 6)
      real(dp) :: psi(0:max_order), psi_slope(0:max_order), pressure_term, buoyancy, dilatation
      integer :: q

      psi = 0
      do q = 0, shell%order
         psi(q) = vector(psi_index(q))
         fields(q, field_p) = vector(potential_index(q, shell%order))
      end do
      psi_slope = slope(shell, psi)
      fields(:, field_dp) = slope(shell, fields(:, field_p))
      do q = 0, shell%order
         associate (r => shell%radius(q), g => shell%gravity(q), u => fields(q, field_u), v => fields(q, field_v))
            pressure_term = psi(q) - fields(q, field_p)
            buoyancy = stratification(shell, q, at%x)
            u = (psi_slope(q) - buoyancy*pressure_term)/(at%omega**2 - g*buoyancy)
            v = at%k*psi_slope(q)/at%omega**2  ! the limit at the centre
            if (r <= 0) cycle
            v = at%k*psi(q)/(r*at%omega**2)
            dilatation = shell%density(q)*(g*u - pressure_term) &
                         /(shell%moduli(love_c, q) + at%x*shell%moduli_slope(love_c, q))
            fields(q, field_du) = dilatation - (2*u - at%k*v)/r
            fields(q, field_dv) = (at%k*psi_slope(q)/at%omega**2 - v)/r
         end associate
      end do
   end subroutine fluid_fields

   !> r times the strains of U, U', V, V', P and P', and what each of Love's moduli multiplies in the energy.
   pure subroutine strains_at(fields, r, at, stretch, areal, distortion, strain)
      real(dp), intent(in) :: fields(:), r
      type(trial), intent(in) :: at
      real(dp), intent(out) :: stretch, areal, distortion, strain(5)
      associate (u => fields(field_u), v => fields(field_v), k => at%k)
         stretch = r*fields(field_du)
         ! A toroidal mode changes neither volume nor gravity.
         areal = merge(0.0_dp, 2*u - k*v, at%wave == toroidal)
         distortion = r*fields(field_dv) - v + k*u
         strain(love_a) = areal**2
         strain(love_c) = stretch**2
         strain(love_f) = 2*stretch*areal
         strain(love_l) = distortion**2
         strain(love_n) = (k*k - 2)*v*v - areal**2
      end associate
   end subroutine strains_at

   !> Each node's part of the elastic energy per unit of each modulus, and of the kinetic
   !> integral per unit of density.
   pure subroutine nodal_energies(shell, at, vector, strain, motion)
      type(element), intent(in) :: shell
      type(trial), intent(in) :: at
      real(dp), intent(in) :: vector(:)
      real(dp), intent(out) :: strain(5, 0:max_order), motion(0:max_order)
      real(dp) :: fields(0:max_order, 6), stretch, areal, distortion
      integer :: q

      call nodal_fields(shell, at, vector, fields)
      do q = 0, shell%order
         call strains_at(fields(q, :), shell%radius(q), at, stretch, areal, distortion, strain(:, q))
         strain(:, q) = shell%weight(q)*strain(:, q)
         motion(q) = shell%weight(q)*shell%radius(q)**2*(fields(q, field_u)**2 + fields(q, field_v)**2)
      end do
   end subroutine nodal_energies

   !> The integrals of the vector in `work`; the integrand is that of mineos_assembly.
   pure function integrate_energies(mesh, at, work) result(total)
      type(element), intent(in) :: mesh(:)
      type(trial), intent(in) :: at
      type(factors), intent(in) :: work
      type(energies) :: total
      real(dp) :: fields(0:max_order, 6), moduli(5), strain(5), by_k, kinetic, stretch, areal, distortion
      integer :: e, q

      by_k = 0
      do e = work%deepest, size(mesh)
         call nodal_fields(mesh(e), at, work%vector(work%offset(e) + 1:), fields)
         kinetic = 0
         do q = 0, mesh(e)%order
            associate (r => mesh(e)%radius(q), w => mesh(e)%weight(q), rho => mesh(e)%density(q), k => at%k, &
                       u => fields(q, field_u), v => fields(q, field_v), potential => fields(q, field_p))
               moduli = mesh(e)%moduli(:, q) + at%x*mesh(e)%moduli_slope(:, q)
               call strains_at(fields(q, :), r, at, stretch, areal, distortion, strain)
               kinetic = kinetic + w*rho*r*r*(u*u + v*v)
               total%by_x = total%by_x + w*dot_product(mesh(e)%moduli_slope(:, q), strain)
               total%loss = total%loss + w*(voigt_bulk(moduli)*mesh(e)%bulk_loss(q)*(stretch + areal)**2 &
                                            + voigt_shear(moduli)*mesh(e)%shear_loss(q) &
                                            *((2*stretch - areal)**2/3 + distortion**2 + (k*k - 2)*v*v))
               by_k = by_k + 2*w*(moduli(love_l)*distortion*u + k*moduli(love_n)*v*v + k*potential**2/four_pi_g &
                                  + v*(rho*r*(mesh(e)%gravity(q)*u + potential) - moduli(love_f)*stretch &
                                       - (moduli(love_a) - moduli(love_n))*areal))
            end associate
         end do
         total%kinetic = total%kinetic + kinetic
         if (mesh(e)%speed < soft_speed) total%soft_kinetic = total%soft_kinetic + kinetic
      end do
      if (at%wave /= radial) total%by_wavenumber = by_k*at%wavenumber/at%k
      if (at%wave == spheroidal) then
         associate (surface => mesh(size(mesh))%order)
            total%by_wavenumber = total%by_wavenumber &
                                  + mesh(size(mesh))%radius(surface)*fields(surface, field_p)**2/four_pi_g
         end associate
      end if
   end function integrate_energies
end module mineos_energy
