!> A transversely isotropic, anelastic material and its physical dispersion.
!>
!> Love's moduli at angular frequency omega are  moduli + x * dispersion_slopes,  where
!> x = (2/pi) ln(omega T_ref / 2 pi): the constant-Q law of Dahlen & Tromp (1998), section 9.7,
!> with the bulk and shear losses shared among the moduli through their Voigt averages.
module mineos_material
   use mineos_constants, only: dp, pi
   implicit none
   private
   public :: material, dispersion_slopes, log_frequency, voigt_bulk, voigt_shear, slowest_speed

   !> Positions of Love's A, C, F, L and N in an array of moduli.
   integer, parameter, public :: love_a = 1, love_c = 2, love_f = 3, love_l = 4, love_n = 5

   type :: material
      real(dp) :: density
      real(dp) :: moduli(5)   !< at the reference period
      real(dp) :: bulk_loss   !< 1 / Q_kappa
      real(dp) :: shear_loss  !< 1 / Q_mu
   end type material

contains

   pure real(dp) function voigt_bulk(moduli)
      real(dp), intent(in) :: moduli(5)
      voigt_bulk = (4*(moduli(love_a) + moduli(love_f) - moduli(love_n)) + moduli(love_c))/9
   end function voigt_bulk

   pure real(dp) function voigt_shear(moduli)
      real(dp), intent(in) :: moduli(5)
      voigt_shear = (moduli(love_a) + moduli(love_c) - 2*moduli(love_f) &
                     + 5*moduli(love_n) + 6*moduli(love_l))/15
   end function voigt_shear

   !> The x of the dispersion law. A reference period that is not positive turns dispersion off.
   pure real(dp) function log_frequency(omega, reference_period)
      real(dp), intent(in) :: omega, reference_period
      log_frequency = 0
      if (reference_period > 0) log_frequency = (2/pi)*log(omega*reference_period/(2*pi))
   end function log_frequency

   !> Derivatives of the five moduli with respect to x.
   pure function dispersion_slopes(here) result(slopes)
      type(material), intent(in) :: here
      real(dp) :: slopes(5)
      real(dp) :: bulk, shear, lame, f_over_lame

      bulk = voigt_bulk(here%moduli)
      shear = voigt_shear(here%moduli)
      lame = bulk - 2*shear/3
      slopes(love_a:love_c) = here%moduli(love_a:love_c) &
                              *(bulk*here%bulk_loss + 4*shear*here%shear_loss/3)/(bulk + 4*shear/3)
      ! Where Poisson's ratio vanishes the ratio is 0/0; its isotropic limit is 1.
      f_over_lame = 1
      if (abs(lame) > 1.0e-2_dp*bulk) f_over_lame = here%moduli(love_f)/lame
      slopes(love_f) = f_over_lame*(bulk*here%bulk_loss - 2*shear*here%shear_loss/3)
      slopes(love_l:love_n) = here%moduli(love_l:love_n)*here%shear_loss
   end function dispersion_slopes

   !> The slower shear speed of a solid, or the sound speed of a fluid.
   pure real(dp) function slowest_speed(density, moduli)
      real(dp), intent(in) :: density, moduli(5)
      if (moduli(love_l) > 0) then
         slowest_speed = sqrt(min(moduli(love_l), moduli(love_n))/density)
      else
         slowest_speed = sqrt(moduli(love_c)/density)
      end if
   end function slowest_speed
end module mineos_material
