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
   public :: path, new_path, scatter, detour_of

   integer, parameter, public :: dp = real64
   real(dp), parameter, public :: pi = acos(-1.0_dp)
   !> The far-field formula fails within this much phase, two wavelengths, of either end.
   real(dp), parameter :: end_zone = 4*pi
   !> Linear interpolation between so many samples per radian of phase is good to 3e-4.
   real(dp), parameter :: samples_per_radian = 20.0_dp

   type :: path
      real(dp) :: source(3), receiver(3)
      real(dp) :: take_off(3), arrival(3)  !< directions of travel at the two ends
      real(dp) :: left(3)                  !< the pole of the path, to the left of the wave
      real(dp) :: distance, cos_distance, sin_distance, wavenumber
      real(dp) :: longest_detour
      !> S1 / S = sum of these times 1, cos z, sin z, cos 2z, sin 2z; z turns left from the path.
      complex(dp) :: radiation(5)
      logical :: transverse                !< the receiver records motion across the path
      !> All that depends on the detour alone, at even steps of tan(detour / 2).
      complex(dp), allocatable :: ripple(:)
      real(dp) :: samples_per_tangent
   end type path

contains

   !> The minor arc between two unit vectors, which must be neither equal nor opposite.
   !> `lag_window` is sampled evenly from no detour to `longest_detour`.
   pure function new_path(source, receiver, wavenumber, lag_window, longest_detour, radiation, transverse) result(arc)
      real(dp), intent(in) :: source(3), receiver(3), wavenumber, lag_window(0:), longest_detour
      complex(dp), intent(in) :: radiation(5)
      logical, intent(in) :: transverse
      type(path) :: arc
      real(dp) :: detour
      integer :: i, samples

      arc%source = source
      arc%receiver = receiver
      arc%left = cshift(source, 1)*cshift(receiver, 2) - cshift(source, 2)*cshift(receiver, 1)
      arc%sin_distance = norm2(arc%left)
      arc%cos_distance = dot_product(source, receiver)
      arc%distance = atan2(arc%sin_distance, arc%cos_distance)
      arc%left = arc%left/arc%sin_distance
      arc%take_off = (receiver - arc%cos_distance*source)/arc%sin_distance
      arc%arrival = (arc%cos_distance*receiver - source)/arc%sin_distance
      arc%wavenumber = wavenumber
      arc%radiation = radiation
      arc%transverse = transverse
      ! A wave that lags by most of half an orbit is another arc, not a scattered wave of this one.
      arc%longest_detour = min(longest_detour, 2.5_dp)
      samples = max(ceiling(2*tan(arc%longest_detour/2)*wavenumber*samples_per_radian), size(lag_window))
      arc%samples_per_tangent = samples/tan(arc%longest_detour/2)
      allocate (arc%ripple(0:samples))
      do i = 0, samples
         detour = 2*atan(i/arc%samples_per_tangent)
         arc%ripple(i) = windowed_wave(lag_window, detour/arc%longest_detour, wavenumber*detour)
      end do
      arc%ripple(:) = arc%ripple*(sqrt(wavenumber*arc%sin_distance/(2*pi)) &
                                  /window_gain(lag_window, wavenumber*arc%longest_detour))
   end function new_path

   pure complex(dp) function windowed_wave(lag_window, fraction, phase)
      real(dp), intent(in) :: lag_window(0:), fraction, phase
      real(dp) :: place
      integer :: sample
      place = fraction*ubound(lag_window, 1)
      sample = min(int(place), ubound(lag_window, 1) - 1)
      windowed_wave = (lag_window(sample) + (place - sample)*(lag_window(sample + 1) - lag_window(sample))) &
                      *cmplx(cos(phase + pi/4), sin(phase + pi/4), dp)
   end function windowed_wave

   !> What the window makes of a wide anomaly, relative to ray theory: 1 within a few percent.
   !> The measurement removes this bias of band averaging, so the kernel does too.
   pure complex(dp) function window_gain(lag_window, longest_phase) result(gain)
      real(dp), intent(in) :: lag_window(0:), longest_phase
      real(dp) :: across
      integer :: i, points

      points = 32 + ceiling(2*longest_phase)
      gain = 0
      do i = 1, points
         ! The detour grows as the square of the distance from the ray.
         across = (i - 0.5_dp)/points
         gain = gain + windowed_wave(lag_window, across**2, longest_phase*across**2)
      end do
      gain = gain*cmplx(0, -2*sqrt(longest_phase/pi)/points, dp)
   end function window_gain

   !> Cosine and sine of D1 + D2 - D, from those of D1 and D2.
   pure function detour_of(arc, cos1, sin1, cos2, sin2) result(detour)
      type(path), intent(in) :: arc
      real(dp), intent(in) :: cos1, sin1, cos2, sin2
      real(dp) :: detour(2)
      associate (cos_sum => cos1*cos2 - sin1*sin2, sin_sum => sin1*cos2 + cos1*sin2)
         detour(1) = cos_sum*arc%cos_distance + sin_sum*arc%sin_distance
         detour(2) = sin_sum*arc%cos_distance - cos_sum*arc%sin_distance
      end associate
   end function detour_of

   !> Add ds / s per unit dk over `area` at `point` to total(1:terms), which has three terms, or
   !> one for forward scattering. total(0) gets the isotropic response faded out over the end zones.
   pure subroutine scatter(arc, point, area, terms, total)
      type(path), intent(in) :: arc
      real(dp), intent(in) :: point(3), area
      integer, intent(in) :: terms
      complex(dp), intent(inout) :: total(0:3)
      real(dp) :: cos1, cos2, sin1, sin2, along1, along2, across, detour(2), place, cosine, sine, zone
      complex(dp) :: response
      integer :: sample

      cos1 = dot_product(point, arc%source)
      cos2 = dot_product(point, arc%receiver)
      along1 = dot_product(point, arc%take_off)
      along2 = -dot_product(point, arc%arrival)
      across = dot_product(point, arc%left)
      sin1 = sqrt(along1**2 + across**2)
      sin2 = sqrt(along2**2 + across**2)
      detour = detour_of(arc, cos1, sin1, cos2, sin2)
      if (sin1*sin2 < tiny(1.0_dp) .or. detour(2) < -1.0e-9_dp .or. detour(1) < -0.9_dp) return
      place = detour(2)/(1 + detour(1))*arc%samples_per_tangent
      if (place >= ubound(arc%ripple, 1)) return
      sample = int(place)
      response = (arc%ripple(sample) + (place - sample)*(arc%ripple(sample + 1) - arc%ripple(sample))) &
                 *(area/sqrt(sin1*sin2))
      zone = 2*(arc%wavenumber/end_zone)**2
      total(0) = total(0) + response*(max(1 - zone*(1 - cos1), 0.0_dp)**2 + max(1 - zone*(1 - cos2), 0.0_dp)**2)
      if (terms == 1) then
         total(1) = total(1) + response*arc%radiation(1)
         return
      end if

      cosine = along1/sin1
      sine = across/sin1
      response = response*(arc%radiation(1) + arc%radiation(2)*cosine + arc%radiation(3)*sine &
                           + arc%radiation(4)*(2*cosine**2 - 1) + arc%radiation(5)*(2*sine*cosine))
      if (arc%transverse) response = response*(along2/sin2)
      cosine = (cos1*cos2 - arc%cos_distance)/(sin1*sin2)
      total(1:) = total(1:) + response*[1.0_dp, cosine, 2*cosine**2 - 1]
   end subroutine scatter
end module ffswk_born
