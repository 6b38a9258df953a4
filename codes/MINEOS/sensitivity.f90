!> How the wavenumber of a surface wave depends on the model at one radius, at a fixed frequency.
!>
!> E is the integral of mineos_assembly: potential minus kinetic energy. It is zero on a branch, so
!> by Rayleigh's principle a change of the model moves l + 1/2 by -dE / (dE / d(l + 1/2))
!> (Dahlen & Tromp 1998, section 9.3). For a scatterer, each part of dE has its own factor 1,
!> cos(a) or cos(2 a) of the scattering angle a (Zhou, Dahlen & Nolet 2004, appendix A).
module mineos_sensitivity
   use mineos_assembly, only: trial
   use mineos_constants, only: dp, four_pi_g
   use mineos_energy, only: strains_at, field_u, field_v, field_dv, field_p, field_dp
   use mineos_material, only: material, dispersion_slopes, love_a, love_c, love_f, love_l, love_n
   implicit none
   private
   public :: moduli_rates, lifting, volume_terms, weighted_terms, boundary_terms

   !> The parameters, in the order of the columns of `moduli_rates`.
   integer, parameter :: by_vsv = 1, by_vsh = 2, by_vpv = 3, by_vph = 4, by_eta = 5, by_density = 6
   !> Of the 6 x 3 pairs of a parameter and a factor, these are not always zero: the six with the
   !> factor 1, vsv and density with cos(a), and vsh and density with cos(2 a).
   integer, parameter, public :: parameters = 6, volume_term_count = 10

contains

   !> The change of Love's moduli per unit relative change of each parameter, with the other
   !> columns of a card fixed. At log-frequency x it is rates(:, :, 0) + x rates(:, :, 1).
   !> In a fluid, vpv stands for the sound speed.
   pure function moduli_rates(here) result(rates)
      type(material), intent(in) :: here
      real(dp) :: rates(5, parameters, 0:1)
      real(dp), parameter :: step = 1.0e-7_dp
      real(dp) :: eta
      type(material) :: changed
      integer :: p

      rates = 0
      associate (moduli => here%moduli)
         if (moduli(love_l) > 0) then
            eta = moduli(love_f)/(moduli(love_a) - 2*moduli(love_l))
            rates([love_f, love_l], by_vsv, 0) = [-4*eta, 2.0_dp]*moduli(love_l)
            rates(love_n, by_vsh, 0) = 2*moduli(love_n)
            rates(love_c, by_vpv, 0) = 2*moduli(love_c)
            rates([love_a, love_f], by_vph, 0) = [2.0_dp, 2*eta]*moduli(love_a)
            rates(love_f, by_eta, 0) = moduli(love_f)
         else
            rates(:, by_vpv, 0) = 2*moduli
         end if
         rates(:, by_density, 0) = moduli
      end associate
      ! The slopes are proportional to the density, and a difference quotient serves for the rest.
      rates(:, by_density, 1) = dispersion_slopes(here)
      changed = here
      do p = by_vsv, by_eta
         changed%moduli = here%moduli + step*rates(:, p, 0)
         rates(:, p, 1) = (dispersion_slopes(changed) - rates(:, by_density, 1))/step
      end do
   end function moduli_rates

   !> U (2 U - k V) / r, the motion that works against gravity. `fields` are U, U', V, V', P and P'.
   pure real(dp) function lifting(fields, r, at)
      real(dp), intent(in) :: fields(6), r
      type(trial), intent(in) :: at
      lifting = 0
      if (r > 0) lifting = fields(field_u)*(2*fields(field_u) - at%k*fields(field_v))/r
   end function lifting

   !> dE per unit of radius and unit relative change of density at fixed moduli, for 1 and cos(a).
   !> Added mass strengthens gravity above it, so `lifted` is the integral of density times
   !> `lifting` from r to the surface.
   pure function mass_terms(fields, r, at, density, gravity, lifted) result(terms)
      real(dp), intent(in) :: fields(6), r, density, gravity, lifted
      type(trial), intent(in) :: at
      real(dp) :: terms(2)
      associate (u => fields(field_u), v => fields(field_v))
         terms(1) = r*r*((2*four_pi_g*density - at%omega**2)*u*u + 2*u*fields(field_dp) &
                         - 2*gravity*lifting(fields, r, at) - 2*four_pi_g*lifted)
         terms(2) = r*v*(2*at%k*fields(field_p) - r*at%omega**2*v)
      end associate
      terms = density*terms
   end function mass_terms

   !> dE per unit of radius and unit relative change, given the `rates` at the wave's frequency.
   pure function volume_terms(fields, r, at, rates, density, gravity, lifted) result(terms)
      real(dp), intent(in) :: fields(6), r, rates(5, parameters), density, gravity, lifted
      type(trial), intent(in) :: at
      real(dp) :: terms(volume_term_count)
      real(dp) :: strain(5), stretch, areal, distortion, mass(2)

      call strains_at(fields, r, at, stretch, areal, distortion, strain)
      mass = mass_terms(fields, r, at, density, gravity, lifted)
      terms(:parameters) = (rates(love_a, :) - rates(love_n, :))*strain(love_a) + rates(love_c, :)*strain(love_c) &
                           + rates(love_f, :)*strain(love_f)
      terms(by_density) = terms(by_density) + mass(1)
      terms(7:8) = rates(love_l, [by_vsv, by_density])*strain(love_l) + [0.0_dp, mass(2)]
      terms(9:10) = rates(love_n, [by_vsh, by_density])*((at%k**2 - 2)*fields(field_v)**2)
   end function volume_terms

   !> `volume_terms` times the `weights` of a quadrature that ascends to the surface, given the
   !> model at its points as a table of knots.
   pure subroutine weighted_terms(knots, weights, gravity, fields, at, terms)
      real(dp), intent(in) :: knots(:, :), weights(:), gravity(:), fields(:, :)
      type(trial), intent(in) :: at
      real(dp), intent(out) :: terms(:, :)
      real(dp) :: rates(5, parameters, 0:1), lifted, share
      integer :: i

      lifted = 0
      do i = size(weights), 1, -1
         associate (r => knots(1, i), density => knots(2, i))
            rates = moduli_rates(material(density, knots(3:7, i), knots(8, i), knots(9, i)))
            share = weights(i)*density*lifting(fields(:, i), r, at)
            terms(:, i) = weights(i)*volume_terms(fields(:, i), r, at, rates(:, :, 0) + at%x*rates(:, :, 1), &
                                                  density, gravity(i), lifted + share/2)
            lifted = lifted + share
         end associate
      end do
   end subroutine weighted_terms

   !> When a boundary between solids rises, dE per unit of radius is this just below it minus this
   !> just above, for 1, cos(a) and cos(2 a). It is the integrand of E less each slope times its
   !> traction, because the slopes jump there (Dahlen & Tromp 1998, section 9.3).
   pure function boundary_terms(fields, r, at, moduli, density, gravity, lifted) result(terms)
      real(dp), intent(in) :: fields(6), r, moduli(5), density, gravity, lifted
      type(trial), intent(in) :: at
      real(dp) :: terms(3)
      real(dp) :: strain(5), stretch, areal, distortion

      call strains_at(fields, r, at, stretch, areal, distortion, strain)
      terms(1) = (moduli(love_a) - moduli(love_n))*areal**2 - moduli(love_c)*stretch**2
      terms(2) = moduli(love_l)*distortion*(distortion - 2*r*fields(field_dv))
      terms(3) = moduli(love_n)*(at%k**2 - 2)*fields(field_v)**2
      terms(1:2) = terms(1:2) + mass_terms(fields, r, at, density, gravity, lifted)
   end function boundary_terms
end module mineos_sensitivity
