!> Cuts a model into spectral elements that resolve every mode up to a given frequency.
!>
!> Elements end at discontinuities, span at most a fixed phase of the slowest wave, and take the
!> lowest order that keeps the relative error of a frequency near 1e-7 (the dispersion error of
!> order p over a phase h goes as (p! / (2p)!)**2 h**(2p) / (2p + 1)).
module mineos_mesh
   use mineos_constants, only: dp, success, unphysical_model, mesh_too_large
   use mineos_element, only: element, project_model, integrate_gradients
   use mineos_material, only: slowest_speed
   use mineos_profile, only: profile, stretch_end, interval_of, is_fluid
   use mineos_quadrature, only: lobatto_rule, min_order, max_order
   implicit none
   private
   public :: build_mesh, deepest_element

   real(dp), parameter :: phase_limit(min_order:max_order) = [0.16_dp, 0.68_dp, 1.5_dp, 2.5_dp, 3.65_dp, 4.9_dp]
   !> Elements are sized for a wave this much slower than the body waves, as a Rayleigh wave is.
   real(dp), parameter :: interface_wave_ratio = 0.85_dp
   !> A Stoneley wave between a soft solid and a dense fluid can be slower still, but not below this.
   real(dp), parameter :: slowest_wave_ratio = 0.6_dp
   !> Growth of element size per unit distance from a slow layer, whose waves leak into fast ones.
   real(dp), parameter :: grading = 1.5_dp
   !> The error of a frequency goes as the square of an element's roughness.
   real(dp), parameter :: roughness_limit = 1.0e-4_dp
   !> The mesh stops where the amplitude has decayed by this many powers of e.
   real(dp), parameter :: decay_limit = 11.0_dp
   integer, parameter :: deepest_split = 30
   real(dp), parameter :: largest_phase = 1.0e5_dp

contains

   !> Elements from the first knot to the last, for angular frequencies up to `omega`, at which
   !> the log-frequency is `x`. `speed_above` is the slowest wave expected from layers that will
   !> be laid on top, or huge.
   pure subroutine build_mesh(model, rules, omega, x, speed_above, mesh, status)
      type(profile), intent(in) :: model
      type(lobatto_rule), intent(in) :: rules(min_order:)
      real(dp), intent(in) :: omega, x, speed_above
      type(element), allocatable, intent(out) :: mesh(:)
      integer, intent(out) :: status
      real(dp) :: speed(size(model%radius)), phase(size(model%radius)), share, bottom, top
      integer :: first, last, pieces, piece, used

      speed = graded_speeds(model, omega, speed_above)
      phase = accumulated_phase(model%radius, speed, omega)
      status = mesh_too_large
      if (.not. phase(size(phase)) < largest_phase) return
      status = success
      allocate (mesh(12))
      used = 0
      first = 1
      do while (first < size(speed))
         last = stretch_end(model, first)
         pieces = ceiling((phase(last) - phase(first))/phase_limit(max_order))
         top = model%radius(first)
         do piece = 1, pieces
            share = (phase(last) - phase(first))/pieces
            bottom = top
            top = model%radius(last)
            if (piece < pieces) top = radius_at_phase(model%radius(first:last), speed(first:last), &
                                                      phase(first:last), phase(first) + piece*share)
            call add_elements(model, rules, bottom, top, share, x, 0, mesh, used, status)
            if (status /= success) return
         end do
         first = last + 1
      end do
      mesh = mesh(:used)
   end subroutine build_mesh

   !> The speed at each knot that sets the size of its elements.
   pure function graded_speeds(model, omega, speed_above) result(speed)
      type(profile), intent(in) :: model
      real(dp), intent(in) :: omega, speed_above
      real(dp) :: speed(size(model%radius))
      real(dp) :: rate
      integer :: i, n

      n = size(speed)
      do i = 1, n
         ! The second bound resolves the powers of r that low degrees follow at any frequency.
         speed(i) = min(interface_wave_ratio*slowest_speed(model%splined(1, i), model%splined(2:, i)), &
                        omega*max(model%radius(i), model%radius(n)/5)/10)
      end do
      do i = 2, n - 1
         ! Under a fluid that is faster than its shear waves, a solid carries a slow Stoneley wave.
         if (is_fluid(model, i + 1) .and. speed(i + 1) > speed(i)) then
            speed(i) = speed(i)*slowest_wave_ratio/interface_wave_ratio
         end if
      end do
      speed(n) = min(speed(n), speed_above)
      rate = grading*omega/phase_limit(max_order)
      do i = 2, n
         speed(i) = min(speed(i), speed(i - 1) + rate*(model%radius(i) - model%radius(i - 1)))
      end do
      do i = n - 1, 1, -1
         speed(i) = min(speed(i), speed(i + 1) + rate*(model%radius(i + 1) - model%radius(i)))
      end do
   end function graded_speeds

   !> Integral of omega / speed, for a speed that is linear between knots.
   pure function accumulated_phase(radius, speed, omega) result(phase)
      real(dp), intent(in) :: radius(:), speed(:), omega
      real(dp) :: phase(size(radius))
      real(dp) :: mean_speed
      integer :: i
      phase(1) = 0
      do i = 2, size(radius)
         mean_speed = speed(i)
         if (abs(speed(i)/speed(i - 1) - 1) > 1.0e-6_dp) mean_speed = (speed(i) - speed(i - 1))/log(speed(i)/speed(i - 1))
         phase(i) = phase(i - 1) + omega*(radius(i) - radius(i - 1))/mean_speed
      end do
   end function accumulated_phase

   pure real(dp) function radius_at_phase(radius, speed, phase, wanted) result(r)
      real(dp), intent(in) :: radius(:), speed(:), phase(:), wanted
      real(dp) :: fraction, ratio
      integer :: i
      i = min(count(phase <= wanted), size(phase) - 1)
      fraction = (wanted - phase(i))/(phase(i + 1) - phase(i))
      ratio = speed(i + 1)/speed(i)
      if (abs(ratio - 1) > 1.0e-6_dp) fraction = (ratio**fraction - 1)/(ratio - 1)
      r = radius(i) + fraction*(radius(i + 1) - radius(i))
   end function radius_at_phase

   !> Cover [bottom, top] with one element if its nodes can hold the model, or else split it.
   pure recursive subroutine add_elements(model, rules, bottom, top, phase, x, depth, mesh, used, status)
      type(profile), intent(in) :: model
      type(lobatto_rule), intent(in) :: rules(min_order:)
      real(dp), intent(in) :: bottom, top, phase, x
      integer, intent(in) :: depth
      type(element), allocatable, intent(inout) :: mesh(:)
      integer, intent(inout) :: used, status
      real(dp) :: roughness, cut, share
      integer :: order, knot

      if (used == size(mesh)) mesh = [mesh, mesh]
      do order = min(min_order + count(phase_limit < phase), max_order), max_order
         call project_model(model, rules, order, bottom, top, x, mesh(used + 1), roughness)
         if (roughness <= roughness_limit) then
            used = used + 1
            call integrate_gradients(mesh(used))
            return
         end if
      end do
      if (depth == deepest_split) then
         status = unphysical_model
         return
      end if
      ! The model is smooth between knots, so a knot near the middle is the best place to cut.
      cut = (bottom + top)/2
      knot = interval_of(model, cut)
      if (model%radius(knot + 1) - cut < cut - model%radius(knot)) knot = knot + 1
      if (abs(model%radius(knot) - cut) < 0.45_dp*(top - bottom)) cut = model%radius(knot)
      share = (cut - bottom)/(top - bottom)
      call add_elements(model, rules, bottom, cut, phase*share, x, depth + 1, mesh, used, status)
      if (status /= success) return
      call add_elements(model, rules, cut, top, phase*(1 - share), x, depth + 1, mesh, used, status)
   end subroutine add_elements

   !> The deepest element that a mode of this frequency and wavenumber (l + 1/2) can reach.
   pure integer function deepest_element(mesh, omega, wavenumber) result(deepest)
      type(element), intent(in) :: mesh(:)
      real(dp), intent(in) :: omega, wavenumber
      real(dp) :: decay, rate_squared
      integer :: guide

      ! Below the deepest element that could guide even an interface wave, all is evanescent.
      do guide = 1, size(mesh) - 1
         if (omega > slowest_wave_ratio*wavenumber*mesh(guide)%angular_speed) exit
      end do
      decay = 0
      do deepest = guide - 1, 2, -1
         associate (shell => mesh(deepest))
            rate_squared = (wavenumber - 0.5_dp)**2 - (omega/shell%angular_speed)**2
            decay = decay + sqrt(max(rate_squared, 0.0_dp))*(1 - shell%radius(0)/shell%radius(shell%order))
         end associate
         if (decay > decay_limit) return
      end do
      deepest = 1
   end function deepest_element
end module mineos_mesh
