!> Phase and group velocity of the fundamental mode in columns of mineos_layers, and their
!> derivatives with respect to Vs at each depth node.
!>
!> With x' A x = 0 on the branch, Rayleigh's principle gives the change of the wavenumber as
!> d nu = -x' dA x / (x' dA/d nu x). The group slowness is d nu / d omega, so its derivative is
!> the difference of that kernel between two close frequencies (Rodi et al. 1975).
module mineos_shear_kernels
   use mineos_assembly, only: trial
   use mineos_constants, only: dp, pi, spheroidal, success, not_converged
   use mineos_element, only: element
   use mineos_energy, only: energies, integrate_energies, nodal_energies
   use mineos_factorisation, only: factors, reserve, factorise, inverse_iteration
   use mineos_layers, only: rock_table, water_layer, column, slab, mesh_column
   use mineos_quadrature, only: lobatto_rule, lobatto_rules, min_order, max_order
   use mineos_roots, only: search, bracket, mode, find_root, trial_at
   implicit none
   private
   public :: solve_shear_columns

   !> A flat Earth is a sphere of this many wavelengths.
   real(dp), parameter :: flat_wavelengths = 1.0e8_dp
   real(dp), parameter :: root_tolerance = 1.0e-4_dp, strict_tolerance = 1.0e-7_dp, frequency_step = 1.0e-3_dp
   !> A mesh serves velocities within these factors of the guess that it was made for.
   real(dp), parameter :: slower = 0.85_dp, faster = 1.02_dp

   type :: workspace
      type(lobatto_rule) :: rules(min_order:max_order)
      type(element), allocatable :: mesh(:)
      type(slab), allocatable :: slabs(:)
      integer :: used
      type(factors) :: factored
      real(dp) :: residual  !< x' A x of the vector in `factored`
   end type workspace

contains

   !> `depths` (node, column) are below sea level, whose radius is `radius`, or 0 if it is flat.
   !> `seas` is the water on each column, which Love waves do not enter.
   !> velocities(:, frequency, column) are phase and group velocity at the top of the rock, and
   !> kernels(node, :, frequency, column) their derivatives. `grouped` says at which frequencies
   !> the group kernel is wanted. On failure, `failed` holds the positions of frequency and column.
   pure subroutine solve_shear_columns(depths, vs, rock, seas, radius, wave, omegas, grouped, velocities, kernels, status, failed)
      real(dp), intent(in) :: depths(:, :), vs(:, :), radius, omegas(:)
      type(rock_table), intent(in) :: rock
      type(water_layer), intent(in) :: seas(:)
      integer, intent(in) :: wave
      logical, intent(in) :: grouped(:)
      real(dp), intent(out) :: velocities(:, :, :), kernels(:, :, :, :)
      integer, intent(out) :: status, failed(2)
      type(workspace) :: work
      type(column) :: model
      type(mode) :: found
      real(dp) :: guess
      integer :: c, i

      status = success
      work%rules = lobatto_rules()
      do c = 1, size(vs, 2)
         model%depth = depths(:, c) - depths(1, c)
         model%vs = vs(:, c)
         if (wave == spheroidal) model%sea = seas(c)
         do i = 1, size(omegas)
            failed = [i, c]
            model%radius = radius - depths(1, c)
            if (radius <= 0) model%radius = flat_wavelengths*2*pi*model%vs(size(model%vs))/omegas(i)
            guess = minval(model%vs)
            if (i > 1) guess = velocities(1, max(i - 1, 1), c)
            if (c > 1) guess = velocities(1, i, max(c - 1, 1))
            if (c > 1 .and. i > 1) guess = guess*velocities(1, max(i - 1, 1), c)/velocities(1, max(i - 1, 1), max(c - 1, 1))
            call find_fundamental(model, rock, wave, omegas(i), guess, work, found, status)
            if (status /= success) return
            call differentiate(found, model%radius, grouped(i), work, velocities(:, i, c), kernels(:, :, i, c))
         end do
      end do
      failed = 0
   end subroutine solve_shear_columns

   !> Cutting a mesh short can only raise the velocity. So a root below `faster` times the guess
   !> proves that the mesh went deep enough, and the count of roots that no slower one hides in a
   !> low-velocity layer.
   pure subroutine find_fundamental(model, rock, wave, omega, first_guess, work, found, status)
      type(column), intent(in) :: model
      type(rock_table), intent(in) :: rock
      integer, intent(in) :: wave
      real(dp), intent(in) :: omega, first_guess
      type(workspace), intent(inout) :: work
      type(mode), intent(out) :: found
      integer, intent(out) :: status
      type(bracket) :: limits
      real(dp) :: guess, velocity, lowest, highest
      integer :: attempt

      highest = maxval(model%vs*model%radius/(model%radius - model%depth))
      lowest = minval(model%vs)
      if (model%sea%depth > 0) lowest = min(lowest, model%sea%speed)
      guess = min(max(first_guess, lowest*slower), highest)
      do attempt = 1, 10
         call mesh_column(model, rock, work%rules, omega, guess, faster*guess, work%mesh, work%slabs, work%used, status)
         if (status /= success) return
         call reserve(work%mesh(:work%used), wave, work%factored)
         work%factored%clamped = .true.
         limits = bracket(-2*omega*model%radius/lowest, -2.5_dp)
         call find_settled_root(wave, omega, omega*model%radius/guess, limits, work, found, status)
         ! A mesh that is far too short holds no wave at all, or a far too fast one.
         velocity = huge(1.0_dp)
         if (status == success) velocity = omega*model%radius/found%wavenumber
         if (velocity > slower*guess .and. velocity < faster*guess) return
         if (status /= success .and. guess >= highest) return
         guess = merge(min(velocity, highest), velocity, guess < highest)
      end do
      status = not_converged
   end subroutine find_fundamental

   !> Among close modes, a vector that mixes them can feign a small Newton step. One more inverse
   !> iteration exposes that, and the search then goes on to a far smaller step. So it does under
   !> water, whose motion is right only at the very frequency of the mode.
   pure subroutine find_settled_root(wave, omega, guess, limits, work, found, status)
      integer, intent(in) :: wave
      real(dp), intent(in) :: omega, guess
      type(bracket), intent(inout) :: limits
      type(workspace), intent(inout) :: work
      type(mode), intent(out) :: found
      integer, intent(out) :: status
      real(dp) :: wavenumber

      associate (mesh => work%mesh(:work%used))
         call find_root(mesh, search(wave, .true., omega, 0.0_dp, root_tolerance), 0, -guess, limits, work%factored, found, status)
         if (status /= success) return
         call inverse_iteration(work%factored, .false., work%residual)
         wavenumber = found%at%wavenumber - work%residual/found%energy%by_wavenumber
         if (abs(wavenumber - found%wavenumber) < strict_tolerance*wavenumber .and. .not. any(mesh%fluid)) return
         call find_root(mesh, search(wave, .true., omega, 0.0_dp, strict_tolerance), 0, -wavenumber, limits, &
                        work%factored, found, status)
         call inverse_iteration(work%factored, .false., work%residual)
      end associate
   end subroutine find_settled_root

   pure subroutine differentiate(found, radius, grouped, work, velocities, kernels)
      type(mode), intent(in) :: found
      real(dp), intent(in) :: radius
      logical, intent(in) :: grouped
      type(workspace), intent(inout) :: work
      real(dp), intent(out) :: velocities(2), kernels(:, :)
      type(trial) :: beside
      real(dp) :: omega(2), slope(2), response(size(kernels, 1), 2), share
      integer :: below

      call wavenumber_response(found%at, work, omega(1), slope(1), response(:, 1))
      kernels(:, 2) = 0
      if (grouped) then
         beside = trial_at(search(found%at%wave, .true., omega(1)*(1 + frequency_step), 0.0_dp, root_tolerance), &
                           -found%at%wavenumber - omega(1)*frequency_step/slope(1))
         call factorise(work%mesh(:work%used), beside, work%factored, below)
         call inverse_iteration(work%factored, .false., work%residual)
         call wavenumber_response(beside, work, omega(2), slope(2), response(:, 2))
         share = (found%omega - omega(1))/(omega(2) - omega(1))
         slope(1) = slope(1) + share*(slope(2) - slope(1))
         kernels(:, 2) = -radius*slope(1)**2*(response(:, 2) - response(:, 1))/(omega(2) - omega(1))
      end if
      velocities = radius*[found%omega/found%wavenumber, slope(1)]
      kernels(:, 1) = -velocities(1)/found%at%wavenumber*response(:, 1)
   end subroutine differentiate

   !> The vector at a trial point is the mode of that wavenumber, whose frequency `omega` is
   !> a little off the trial's. `slope` is d omega / d nu there, and `response` d nu / d Vs.
   pure subroutine wavenumber_response(at, work, omega, slope, response)
      type(trial), intent(in) :: at
      type(workspace), intent(in) :: work
      real(dp), intent(out) :: omega, slope, response(:)
      type(energies) :: total
      real(dp) :: strain(5, 0:max_order), motion(0:max_order), change
      integer :: e, q

      total = integrate_energies(work%mesh(:work%used), at, work%factored)
      ! The vector is scaled so that the kinetic integral is 1 only if there is no water.
      omega = sqrt(at%omega**2 + work%residual/total%kinetic)
      slope = total%by_wavenumber/(2*omega*total%kinetic)
      response = 0
      do e = 1, work%used
         if (work%mesh(e)%fluid) exit
         call nodal_energies(work%mesh(e), at, work%factored%vector(work%factored%offset(e) + 1:), strain, motion)
         associate (place => work%slabs(work%used + 1 - e))
            do q = 0, place%order
               change = (omega**2*place%density_rate(q)*motion(q) - dot_product(place%moduli_rate(:, q), strain(:, q))) &
                        /total%by_wavenumber
               response(place%node) = response(place%node) + (1 - place%share_below(q))*change
               if (place%node < size(response)) response(place%node + 1) = response(place%node + 1) + place%share_below(q)*change
            end do
         end associate
      end do
   end subroutine wavenumber_response
end module mineos_shear_kernels
