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
!>
!> That is the far field. With three terms, each leg also gets the factors of ffswk_near_field,
!> without which the sum over a path would be short by up to 1.5 wavelengths.
module ffswk_born
   use, intrinsic :: iso_fortran_env, only: real64
   use ffswk_near_field, only: spin_factors
   implicit none
   private
   public :: path, set_window, set_arc, set_ends, scatter

   integer, parameter, public :: dp = real64
   real(dp), parameter, public :: pi = acos(-1.0_dp)
   !> The most points that `scatter` takes at once.
   integer, parameter, public :: batch = 32
   !> What is left of a path's total is returned within this much phase, two wavelengths, of its ends.
   real(dp), parameter :: end_zone = 4*pi
   !> Linear interpolation between so many samples per radian of phase is good to 3e-4.
   real(dp), parameter :: samples_per_radian = 20.0_dp

   !> Filled by set_window, set_arc and set_ends, in this order. Paths may share the first.
   type :: path
      real(dp) :: wavenumber, longest_detour
      !> All that depends on the detour alone, at even steps of tan(detour / 2): its real and imaginary
      !> parts, and their changes to the next step. The last step is zero, and stands for all beyond.
      real(dp), allocatable :: ripple(:, :)
      real(dp) :: samples_per_tangent
      real(dp) :: source(3), receiver(3)
      real(dp) :: take_off(3), arrival(3)  !< directions of travel at the two ends
      real(dp) :: left(3)                  !< the pole of the path, to the left of the wave
      real(dp) :: distance, cos_distance, sin_distance
      integer :: terms                     !< three, or one for forward scattering
      !> S1 / S is the sum of radiation(m) exp(i m z), where z turns left from the path.
      complex(dp) :: radiation(-2:2)
      logical :: transverse                !< the receiver records motion across the path
      complex(dp), allocatable :: hankel(:, :)  !< the table of ffswk_near_field
   end type path

contains

   !> `lag_window` is sampled evenly from no detour to `longest_detour`.
   pure subroutine set_window(arc, wavenumber, lag_window, longest_detour)
      type(path), intent(inout) :: arc
      real(dp), intent(in) :: wavenumber, lag_window(0:), longest_detour
      complex(dp) :: scale, wave
      real(dp) :: detour
      integer :: i, samples

      arc%wavenumber = wavenumber
      ! A wave that lags by most of half an orbit is another arc, not a scattered wave of this one.
      arc%longest_detour = min(longest_detour, 2.5_dp)
      samples = max(ceiling(2*tan(arc%longest_detour/2)*wavenumber*samples_per_radian), size(lag_window))
      arc%samples_per_tangent = samples/tan(arc%longest_detour/2)
      scale = sqrt(wavenumber/(2*pi))/window_gain(lag_window, wavenumber*arc%longest_detour)
      if (allocated(arc%ripple)) deallocate (arc%ripple)
      allocate (arc%ripple(4, 0:samples))
      do i = 0, samples
         detour = 2*atan(i/arc%samples_per_tangent)
         wave = scale*windowed_wave(lag_window, detour/arc%longest_detour, wavenumber*detour)
         arc%ripple(1:2, i) = [real(wave), aimag(wave)]
      end do
      arc%ripple(3:4, :samples - 1) = arc%ripple(1:2, 1:) - arc%ripple(1:2, :samples - 1)
      arc%ripple(:, samples) = 0
   end subroutine set_window

   !> The minor arc between two unit vectors, which must be neither equal nor opposite.
   pure subroutine set_arc(arc, source, receiver)
      type(path), intent(inout) :: arc
      real(dp), intent(in) :: source(3), receiver(3)
      arc%source = source
      arc%receiver = receiver
      arc%left = cshift(source, 1)*cshift(receiver, 2) - cshift(source, 2)*cshift(receiver, 1)
      arc%sin_distance = norm2(arc%left)
      arc%cos_distance = dot_product(source, receiver)
      arc%distance = atan2(arc%sin_distance, arc%cos_distance)
      arc%left = arc%left/arc%sin_distance
      arc%take_off = (receiver - arc%cos_distance*source)/arc%sin_distance
      arc%arrival = (arc%cos_distance*receiver - source)/arc%sin_distance
   end subroutine set_arc

   !> `pattern` holds the factors of 1, cos z, sin z, cos 2z and sin 2z in the far field.
   pure subroutine set_ends(arc, terms, pattern, transverse, hankel)
      type(path), intent(inout) :: arc
      integer, intent(in) :: terms
      complex(dp), intent(in) :: pattern(5)
      logical, intent(in) :: transverse
      complex(dp), intent(in), contiguous :: hankel(:, :)
      complex(dp), parameter :: i = (0.0_dp, 1.0_dp)
      complex(dp) :: factors(-2:2, 0:2), direct

      arc%terms = terms
      arc%transverse = transverse
      arc%radiation = [pattern(4) + i*pattern(5), pattern(2) + i*pattern(3), 2*pattern(1), &
                       pattern(2) - i*pattern(3), pattern(4) - i*pattern(5)]/2
      if (terms == 1) return
      arc%hankel = hankel
      ! The direct wave, by which ds is divided, is not quite in the far field either.
      call spin_factors(hankel, arc%wavenumber, arc%cos_distance, arc%sin_distance, factors)
      direct = sum(arc%radiation*merge((factors(:, 1) + factors(2:-2:-1, 1))/2, factors(:, 0), transverse))
      arc%radiation = arc%radiation*(sum(arc%radiation)/direct)
   end subroutine set_ends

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

   !> Add ds / s per unit dk, over the area at each of `count` points, to that point's totals(1:terms).
   !> totals(0) gets the isotropic response faded out over the end zones.
   pure subroutine scatter(arc, count, points, areas, totals)
      type(path), intent(in) :: arc
      integer, intent(in) :: count
      real(dp), intent(in) :: points(batch, 3), areas(batch)
      complex(dp), intent(inout) :: totals(0:3, batch)
      real(dp), dimension(batch) :: cos1, cos2, sin1, sin2, along1, along2, across, place, spreading, fading
      real(dp) :: response(2, batch), both(2), detour(2), zone, root, inverse, over_sine, last
      integer :: p, sample

      zone = 2*(arc%wavenumber/end_zone)**2
      over_sine = 1/arc%sin_distance
      last = ubound(arc%ripple, 2)
      ! These loops have no branch, so that the compiler can take several points at once.
      do p = 1, count
         cos1(p) = component(arc%source, p)
         along1(p) = component(arc%take_off, p)
         across(p) = component(arc%left, p)
         cos2(p) = cos1(p)*arc%cos_distance + along1(p)*arc%sin_distance
         along2(p) = cos1(p)*arc%sin_distance - along1(p)*arc%cos_distance
         sin1(p) = sqrt(along1(p)**2 + across(p)**2 + 1.0e-60_dp)
         sin2(p) = sqrt(along2(p)**2 + across(p)**2 + 1.0e-60_dp)
      end do
      do p = 1, count
         ! The cosine and the sine of D1 + D2, and then of the detour.
         both = [cos1(p)*cos2(p) - sin1(p)*sin2(p), sin1(p)*cos2(p) + cos1(p)*sin2(p)]
         detour = [both(1)*arc%cos_distance + both(2)*arc%sin_distance, both(2)*arc%cos_distance - both(1)*arc%sin_distance]
         root = sqrt(sin1(p)*sin2(p)*over_sine)
         inverse = 1/(root*max(1 + detour(1), 0.1_dp))
         place(p) = detour(2)*root*inverse*arc%samples_per_tangent
         spreading(p) = areas(p)*inverse*(1 + detour(1))
         ! Detours of about half an orbit, or more, go beyond the table.
         place(p) = min(abs(place(p)) + 1.0e12_dp*max(-0.85_dp - detour(1), -1 - place(p), 0.0_dp), last)
         fading(p) = max(1 - zone*(1 - cos1(p)), 0.0_dp)**2 + max(1 - zone*(1 - cos2(p)), 0.0_dp)**2
      end do
      do p = 1, count
         sample = int(place(p))
         response(:, p) = (arc%ripple(1:2, sample) + (place(p) - sample)*arc%ripple(3:4, sample))*spreading(p)
         totals(0, p) = totals(0, p) + cmplx(fading(p)*response(1, p), fading(p)*response(2, p), dp)
      end do
      if (arc%terms == 1) then
         totals(1, :count) = totals(1, :count) + cmplx(response(1, :count), response(2, :count), dp)*arc%radiation(0)
      else
         call add_angle_terms(totals)
      end if

   contains

      pure real(dp) function component(axis, p)
         real(dp), intent(in) :: axis(3)
         integer, intent(in) :: p
         component = points(p, 1)*axis(1) + points(p, 2)*axis(2) + points(p, 3)*axis(3)
      end function component

      pure subroutine add_angle_terms(totals)
         complex(dp), intent(inout) :: totals(0:3, batch)
         complex(dp) :: first_leg(-2:2, 0:2), second_leg(-2:2, 0:2)
         real(dp) :: over1, over2
         integer :: p

         do p = 1, count
            if (abs(response(1, p)) + abs(response(2, p)) <= 0) cycle
            call spin_factors(arc%hankel, arc%wavenumber, cos1(p), sin1(p), first_leg)
            call spin_factors(arc%hankel, arc%wavenumber, cos2(p), sin2(p), second_leg)
            over1 = 1/sin1(p)
            over2 = 1/sin2(p)
            totals(1:, p) = totals(1:, p) + cmplx(response(1, p), response(2, p), dp) &
                            *angle_terms(arc, first_leg, second_leg, cmplx(along1(p)*over1, across(p)*over1, dp), &
                                         cmplx(along2(p)*over2, -across(p)*over2, dp), &
                                         cmplx((cos1(p)*cos2(p) - arc%cos_distance)*over1*over2, &
                                               -across(p)*arc%sin_distance*over1*over2, dp))
         end do
      end subroutine add_angle_terms
   end subroutine scatter

   !> (S1 / S) (R2 / R) times 1, cos(a) and cos(2 a), with the factors F(m, s) of both legs. The
   !> last three arguments are exp(i angle) of the take-off, the arrival and the turn a, leftward.
   !> The term in cos(s a) is the mean of the spins s and -s.
   pure function angle_terms(arc, first_leg, second_leg, leaving, arriving, turn) result(terms)
      type(path), intent(in) :: arc
      complex(dp), intent(in) :: first_leg(-2:2, 0:2), second_leg(-2:2, 0:2), leaving, arriving, turn
      complex(dp) :: terms(3)
      complex(dp) :: sent(-2:2), received(2), turned
      integer :: spin

      sent = arc%radiation*[conjg(leaving**2), conjg(leaving), (1.0_dp, 0.0_dp), leaving, leaving**2]
      turned = 0.5_dp
      do spin = 0, 2
         received = second_leg(0, spin)
         if (arc%transverse) then
            received = 0.5_dp*(second_leg(-1, spin)*[arriving, conjg(arriving)] + second_leg(1, spin)*[conjg(arriving), arriving])
         end if
         terms(spin + 1) = sum(sent*first_leg(:, spin))*received(1)*turned &
                           + sum(sent(2:-2:-1)*first_leg(:, spin))*received(2)*conjg(turned)
         turned = turned*turn
      end do
   end function angle_terms
end module ffswk_born
