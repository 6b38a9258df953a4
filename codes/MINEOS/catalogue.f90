!> Free oscillations: the modes (n, l) of a model up to a highest frequency.
module mineos_catalogue
   use mineos_assembly, only: stratification
   use mineos_constants, only: dp, pi, spheroidal, success
   use mineos_element, only: element
   use mineos_factorisation, only: factors, reserve, factorise
   use mineos_material, only: log_frequency
   use mineos_mesh, only: build_mesh
   use mineos_profile, only: profile
   use mineos_quadrature, only: lobatto_rule, lobatto_rules, min_order, max_order
   use mineos_roots, only: search, bracket, mode, find_root, trial_at
   use mineos_sampling, only: sampler, new_sampler, sample_mode
   implicit none
   private
   public :: count_modes, solve_modes, lowest_omega, summary

   !> Rows of a mode's summary: omega, l + 1/2, d omega / d l at fixed moduli, 1 / Q, the share of
   !> its kinetic energy in soft layers, and the relative size of the last Newton step.
   integer, parameter, public :: summary_fields = 6
   !> Eigenfunctions are good to about this over the relative gap to the next mode.
   real(dp), parameter, public :: eigenfunction_tolerance = 1.0e-8_dp

contains

   pure function summary(found)
      type(mode), intent(in) :: found
      real(dp) :: summary(summary_fields)
      summary = [found%omega, found%wavenumber, found%group_speed, &
                 found%energy%loss/(found%at%omega**2*found%energy%kinetic), &
                 found%energy%soft_kinetic/found%energy%kinetic, &
                 found%at%omega/found%omega - found%at%wavenumber/found%wavenumber]
   end function summary

   !> The search stays above the buoyancy frequency of any fluid, below which gravity modes crowd
   !> without end, and above 0.01 mHz, clear of the rigid motions.
   pure real(dp) function lowest_omega(mesh, wave)
      type(element), intent(in) :: mesh(:)
      integer, intent(in) :: wave
      integer :: e, q
      lowest_omega = 2*pi*1.0e-5_dp
      if (wave /= spheroidal) return
      do e = 1, size(mesh)
         if (.not. mesh(e)%fluid) cycle
         do q = 0, mesh(e)%order
            lowest_omega = max(lowest_omega, &
                               1.05_dp*sqrt(max(0.0_dp, mesh(e)%gravity(q)*stratification(mesh(e), q, 0.0_dp))))
         end do
      end do
   end function lowest_omega

   !> How many modes of each degree lie below `omega`, rigid motions included, on the mesh that
   !> `solve_modes` uses for `highest_omega`.
   pure subroutine count_modes(model, reference_period, wave, highest_omega, omega, degrees, counts, status)
      type(profile), intent(in) :: model
      real(dp), intent(in) :: reference_period, highest_omega, omega
      integer, intent(in) :: wave, degrees(:)
      integer, intent(out) :: counts(:), status
      type(element), allocatable :: mesh(:)
      type(factors) :: work
      integer :: i

      counts = 0
      call build_mesh(model, lobatto_rules(), highest_omega, log_frequency(highest_omega, reference_period), &
                      huge(1.0_dp), mesh, status)
      if (status /= success) return
      call reserve(mesh, wave, work)
      do i = 1, size(degrees)
         call factorise(mesh, trial_at(search(wave, .false., degrees(i) + 0.5_dp, reference_period, 0.0_dp), &
                                       max(omega, lowest_omega(mesh, wave))), work, counts(i))
      end do
      counts = max(counts, 0)
   end subroutine count_modes

   !> Solve the listed modes, which lie below `highest_omega` or little above it. Any order works;
   !> by degree and then by overtone is fastest, as each mode then has a close starting value.
   !> On failure, `failed` is the position of the mode in the list.
   pure subroutine solve_modes(model, reference_period, wave, highest_omega, overtones, degrees, radii, &
                               summaries, eigenfunctions, status, failed)
      type(profile), intent(in) :: model
      real(dp), intent(in) :: reference_period, highest_omega, radii(:)
      integer, intent(in) :: wave, overtones(:), degrees(:)
      real(dp), intent(out) :: summaries(:, :), eigenfunctions(:, :, :)
      integer, intent(out) :: status, failed
      type(lobatto_rule) :: rules(min_order:max_order)
      type(element), allocatable :: mesh(:)
      type(factors) :: work
      type(sampler) :: points
      type(bracket) :: limits, whole
      type(mode) :: found
      real(dp), dimension(0:maxval([0, overtones])) :: last_omega, last_slope, curvature
      integer :: last_degree(0:maxval([0, overtones])), i, n, previous(2)
      real(dp) :: guess

      failed = 0
      rules = lobatto_rules()
      call build_mesh(model, rules, highest_omega, log_frequency(highest_omega, reference_period), &
                      huge(1.0_dp), mesh, status)
      if (status /= success) return
      call reserve(mesh, wave, work)
      points = new_sampler(mesh, rules, radii)
      whole = bracket(lowest_omega(mesh, wave), 1.5_dp*highest_omega)
      limits = whole
      last_degree = -2
      previous = -2
      do i = 1, size(degrees)
         n = overtones(i)
         if (all(previous == [n - 1, degrees(i)]) .and. limits%high_count == n) then
            limits = bracket(limits%high, whole%high, n)
            guess = limits%low*(1 + 1.0_dp/(n + 3))
         else
            limits = whole
            guess = highest_omega/2
         end if
         if (last_degree(n) == degrees(i) - 1) then
            guess = max(last_omega(n) + last_slope(n) + curvature(n)/2, limits%low*(1 + 1.0e-4_dp))
         end if
         call find_root(mesh, search(wave, .false., degrees(i) + 0.5_dp, reference_period, eigenfunction_tolerance), &
                        n, guess, limits, work, found, status)
         if (status /= success) then
            failed = i
            return
         end if
         curvature(n) = 0
         if (last_degree(n) == degrees(i) - 1) then
            ! A jump in slope is a change of character where two branches meet, not curvature.
            if (abs(found%branch_slope - last_slope(n)) < 0.1_dp*abs(last_slope(n))) then
               curvature(n) = found%branch_slope - last_slope(n)
            end if
         end if
         previous = [n, degrees(i)]
         last_degree(n) = degrees(i)
         last_omega(n) = found%omega
         last_slope(n) = found%branch_slope
         summaries(:, i) = summary(found)
         call sample_mode(mesh, points, found, work, eigenfunctions(:, :, i))
      end do
   end subroutine solve_modes
end module mineos_catalogue
