!> The single-mode Born scattering of a surface wave on the unit sphere, at one point.
!>
!> With time dependence exp(-i omega t), a change dk of the local wavenumber at a point that lies
!> at distances D1 from the source and D2 from the receiver changes the record s by
!>
!>     ds / s = 2 k dk (S1 / S) (R2 / R) exp(i (k (D1 + D2 - D) + pi / 4))
!>              / sqrt(8 pi k sin(D1) sin(D2) / sin(D))          per unit area
!>
!> (Zhou, Dahlen & Nolet 2004, section 3). S1 / S is the radiation toward the point over that
!> toward the receiver, and R2 / R the same for the receiver's polarisation. dk has three terms,
!> in 1, cos(a) and cos(2 a) of the scattering angle a. The measurement sees the scattered wave
!> through its lag window, a function of the detour D1 + D2 - D.
module ffswk_born
   use, intrinsic :: iso_fortran_env, only: real64
   implicit none
   private
   public :: path, new_path, scatter, separation

   integer, parameter, public :: dp = real64
   real(dp), parameter, public :: pi = acos(-1.0_dp)

   type :: path
      real(dp) :: source(3), receiver(3)
      real(dp) :: take_off(3), arrival(3)  !< directions of travel at the two ends
      real(dp) :: left(3)                  !< the pole of the path, to the left of the wave
      real(dp) :: distance, wavenumber, amplitude
      real(dp) :: longest_detour
      !> S1 / S = sum of these times 1, cos z, sin z, cos 2z, sin 2z; z turns left from the path.
      complex(dp) :: radiation(5)
      logical :: transverse                !< the receiver records motion across the path
   end type path

contains

   !> The minor arc between two unit vectors, which must be neither equal nor opposite.
   pure function new_path(source, receiver, wavenumber, longest_detour, radiation, transverse) result(arc)
      real(dp), intent(in) :: source(3), receiver(3), wavenumber, longest_detour
      complex(dp), intent(in) :: radiation(5)
      logical, intent(in) :: transverse
      type(path) :: arc

      arc%source = source
      arc%receiver = receiver
      arc%distance = separation(source, receiver)
      arc%take_off = (receiver - cos(arc%distance)*source)/sin(arc%distance)
      arc%arrival = (cos(arc%distance)*receiver - source)/sin(arc%distance)
      arc%left = cshift(source, 1)*cshift(arc%take_off, 2) - cshift(source, 2)*cshift(arc%take_off, 1)
      arc%wavenumber = wavenumber
      arc%amplitude = sqrt(wavenumber*sin(arc%distance)/(2*pi))
      arc%longest_detour = longest_detour
      arc%radiation = radiation
      arc%transverse = transverse
   end function new_path

   pure real(dp) function separation(a, b)
      real(dp), intent(in) :: a(3), b(3)
      separation = acos(max(-1.0_dp, min(1.0_dp, dot_product(a, b))))
   end function separation

   !> ds / s per unit area and unit dk, for each of the terms that `response` has room for.
   !> `lag_window` is sampled evenly from no detour to the longest.
   pure subroutine scatter(arc, lag_window, point, response)
      type(path), intent(in) :: arc
      real(dp), intent(in) :: lag_window(0:), point(3)
      complex(dp), intent(out) :: response(:)
      real(dp) :: cos1, cos2, sin1, sin2, along1, along2, across, detour, place, size_here, cosine, sine, phase
      integer :: sample

      response = 0
      cos1 = dot_product(point, arc%source)
      cos2 = dot_product(point, arc%receiver)
      along1 = dot_product(point, arc%take_off)
      along2 = -dot_product(point, arc%arrival)
      across = dot_product(point, arc%left)
      sin1 = sqrt(along1**2 + across**2)
      sin2 = sqrt(along2**2 + across**2)
      if (sin1*sin2 < tiny(1.0_dp)) return
      ! One inverse cosine gives D1 + D2; the sine of the sum says which half-turn it is in.
      detour = acos(max(-1.0_dp, min(1.0_dp, cos1*cos2 - sin1*sin2)))
      if (sin1*cos2 + cos1*sin2 < 0) detour = 2*pi - detour
      detour = max(detour - arc%distance, 0.0_dp)
      place = detour/arc%longest_detour*ubound(lag_window, 1)
      if (place >= ubound(lag_window, 1)) return
      sample = int(place)
      size_here = (lag_window(sample) + (place - sample)*(lag_window(sample + 1) - lag_window(sample))) &
                  *arc%amplitude/sqrt(sin1*sin2)
      phase = arc%wavenumber*detour + pi/4
      response(1) = size_here*cmplx(cos(phase), sin(phase), dp)
      if (size(response) == 1) then
         response(1) = response(1)*arc%radiation(1)
         return
      end if

      cosine = along1/sin1
      sine = across/sin1
      response(1) = response(1)*(arc%radiation(1) + arc%radiation(2)*cosine + arc%radiation(3)*sine &
                                 + arc%radiation(4)*(2*cosine**2 - 1) + arc%radiation(5)*(2*sine*cosine))
      if (arc%transverse) response(1) = response(1)*(along2/sin2)
      cosine = (cos1*cos2 - dot_product(arc%source, arc%receiver))/(sin1*sin2)
      response(2) = response(1)*cosine
      response(3) = response(1)*(2*cosine**2 - 1)
   end subroutine scatter
end module ffswk_born
