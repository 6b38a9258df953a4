!> Finds mode number n, at a fixed degree or a fixed frequency, and proves that it is that one.
!>
!> Newton's method on x' A x, with x from inverse iteration, does the work. Each step overshoots
!> a little, so that two factorisations usually bracket the root. A root is accepted only inside
!> a bracket whose ends have exactly n and n + 1 modes below them.
module mineos_roots
   use mineos_assembly, only: trial
   use mineos_constants, only: dp, pi, success, not_converged, out_of_range
   use mineos_element, only: element
   use mineos_energy, only: energies, integrate_energies
   use mineos_factorisation, only: factors, factorise, inverse_iteration
   use mineos_material, only: log_frequency
   implicit none
   private
   public :: search, bracket, mode, find_root, trial_at

   integer, parameter :: unknown = -huge(1)

   !> A line across the dispersion diagram. The coordinate t along it is omega, or minus the
   !> wavenumber l + 1/2, so that the count of modes rises with t in both cases.
   type :: search
      integer :: wave
      logical :: fixed_frequency
      real(dp) :: fixed             !< omega, or the wavenumber
      real(dp) :: reference_period
      real(dp) :: tolerance         !< relative size of the last Newton step; the error is its square
   end type search

   type :: bracket
      real(dp) :: low, high
      integer :: low_count = unknown, high_count = unknown
   end type bracket

   type :: mode
      type(trial) :: at             !< where the eigenvector was computed
      type(energies) :: energy
      real(dp) :: omega, wavenumber
      real(dp) :: group_speed       !< d omega / d l with the moduli held fixed
      real(dp) :: branch_slope      !< d omega / d l with physical dispersion
   end type mode

contains

   pure function trial_at(line, t) result(at)
      type(search), intent(in) :: line
      real(dp), intent(in) :: t
      type(trial) :: at
      at%wave = line%wave
      at%omega = merge(line%fixed, t, line%fixed_frequency)
      at%wavenumber = merge(-t, line%fixed, line%fixed_frequency)
      at%k = sqrt(at%wavenumber**2 - 0.25_dp)
      at%x = log_frequency(at%omega, line%reference_period)
   end function trial_at

   !> On success `work` holds the eigenvector, and `limits` the bracket that proves the number.
   pure subroutine find_root(mesh, line, n, guess, limits, work, found, status)
      type(element), intent(in) :: mesh(:)
      type(search), intent(in) :: line
      integer, intent(in) :: n
      real(dp), intent(in) :: guess
      type(bracket), intent(inout) :: limits
      type(factors), intent(inout) :: work
      type(mode), intent(out) :: found
      integer, intent(out) :: status
      real(dp), parameter :: rounding = 1.0e-12_dp
      real(dp) :: t, step, stride, direction, room
      integer :: iteration, below, newton_steps
      logical :: near, closed, pure_mode

      t = guess
      if (t <= limits%low .or. t >= limits%high) t = (limits%low + limits%high)/2
      stride = 4.0e-3_dp*abs(t)
      newton_steps = 0
      do iteration = 1, 300
         found%at = trial_at(line, t)
         call factorise(mesh, found%at, work, below)
         if (below <= n) then
            limits = bracket(t, limits%high, below, limits%high_count)
            direction = 1
         else
            limits = bracket(limits%low, t, limits%low_count, below)
            direction = -1
         end if
         room = limits%high - limits%low
         ! Two modes closer than rounding cannot be told apart, and need not be.
         closed = room < rounding*abs(t)
         if (closed .and. (limits%low_count == unknown .or. limits%high_count == unknown)) then
            status = out_of_range
            return
         end if
         near = below == n .or. below == n + 1 .or. closed
         if (near) then
            call newton_step(mesh, line, newton_steps == 0, work, found, step, pure_mode)
            near = step*direction >= 0 .and. abs(step) <= room + rounding*abs(t)
            if (abs(step) <= line%tolerance*abs(t) .and. &
                (closed .or. (near .and. pure_mode .and. limits%low_count == n .and. limits%high_count == n + 1))) then
               found%omega = merge(line%fixed, t + step, line%fixed_frequency)
               found%wavenumber = merge(-(t + step), line%fixed, line%fixed_frequency)
               status = success
               return
            end if
         end if
         if (closed) exit
         if (near .and. newton_steps < 6) then
            newton_steps = newton_steps + 1
            t = t + step + direction*min(line%tolerance*abs(t)/4, (room - abs(step))/2)
         else
            newton_steps = 0
            t = t + direction*min(stride, room/2)
            stride = 3*stride
         end if
      end do
      status = not_converged
   end subroutine find_root

   pure subroutine newton_step(mesh, line, fresh, work, found, step, pure_mode)
      type(element), intent(in) :: mesh(:)
      type(search), intent(in) :: line
      logical, intent(in) :: fresh
      type(factors), intent(inout) :: work
      type(mode), intent(inout) :: found
      real(dp), intent(out) :: step
      logical, intent(out) :: pure_mode
      real(dp) :: residual, elastic_rate, rate, alignment

      if (fresh) call inverse_iteration(work, .true., residual)
      call inverse_iteration(work, .false., residual, alignment)
      ! A mixture of the modes on either side can feign a small step.
      pure_mode = alignment > 0.99_dp
      found%energy = integrate_energies(mesh, found%at, work)
      associate (energy => found%energy, omega => found%at%omega)
         elastic_rate = 2*omega*energy%kinetic
         rate = elastic_rate
         if (line%reference_period > 0) rate = rate - energy%by_x*2/(pi*omega)
         found%group_speed = energy%by_wavenumber/elastic_rate
         found%branch_slope = energy%by_wavenumber/rate
         step = residual/merge(energy%by_wavenumber, rate, line%fixed_frequency)
      end associate
   end subroutine newton_step
end module mineos_roots
