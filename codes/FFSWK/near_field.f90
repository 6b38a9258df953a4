!> The exact travelling waves of the unit sphere, as factors on their far-field form.
!>
!> A wave that leaves a point with the pattern exp(i m z) has, at a distance D, a part of spin s
!> (s = 0 for dilatation, +-1 for horizontal motion, +-2 for horizontal shear) that goes as the
!> travelling generalised Legendre function of orders s and m (Dahlen & Tromp 1998, appendices B.11
!> and C). That function's equation is Bessel's of order |m - s| near the point, and of order
!> |m + s| near its antipode. So with k = l + 1/2 it is, to order 1 / k**2, the far field times
!>
!>     F(m, s) = h_|m - s|(2 k tan(D / 2)) conjg(h_|m + s|(2 k cot(D / 2))),
!>
!> where h_n(x) is the Hankel function of order n over its form for large x.
!> sola_tomo/kernels/near_field.py makes the table of h_n, and explains how it is kept finite.
module ffswk_near_field
   use, intrinsic :: iso_fortran_env, only: real64
   implicit none
   private
   public :: spin_factors

   integer, parameter :: dp = real64
   integer, parameter :: highest_order = 4
   !> The table has even steps of x / (x + this), from 0 to 1.
   real(dp), parameter :: middle_argument = 4

contains

   !> F(m, s) at a distance of this cosine and sine, for s >= 0. F(m, -s) is F(-m, s).
   pure subroutine spin_factors(table, wavenumber, cosine, sine, factors)
      complex(dp), intent(in), contiguous :: table(:, :)
      real(dp), intent(in) :: wavenumber, cosine, sine
      complex(dp), intent(out) :: factors(-2:2, 0:2)
      complex(dp), dimension(0:highest_order) :: here, there

      ! tan(D / 2) = sin D / (1 + cos D) = (1 - cos D) / sin D; their mediant is safe at both poles.
      associate (rise => sine + 1 - cosine, run => sine + 1 + cosine)
         call look_up(table, size(table, 2) - 1, 2*wavenumber*rise/(2*wavenumber*rise + middle_argument*run), here)
         call look_up(table, size(table, 2) - 1, 2*wavenumber*run/(2*wavenumber*run + middle_argument*rise), there)
      end associate
      factors(:, 0) = here([2, 1, 0, 1, 2])*conjg(there([2, 1, 0, 1, 2]))
      factors(:, 1) = here([3, 2, 1, 0, 1])*conjg(there([1, 0, 1, 2, 3]))
      factors(:, 2) = here(4:0:-1)*conjg(there)
   end subroutine spin_factors

   pure subroutine look_up(table, steps, fraction, values)
      integer, intent(in) :: steps
      complex(dp), intent(in) :: table(0:highest_order, 0:steps)
      real(dp), intent(in) :: fraction
      complex(dp), intent(out) :: values(0:highest_order)
      integer :: sample

      sample = min(int(fraction*steps), steps - 1)
      associate (low => table(:, sample), high => table(:, sample + 1), share => fraction*steps - sample)
         values = low + cmplx(share*real(high - low), share*aimag(high - low), dp)
      end associate
   end subroutine look_up
end module ffswk_near_field
