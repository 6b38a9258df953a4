!> The matrix of one element: potential energy minus omega**2 times kinetic energy.
!>
!> Displacement is U Y r + (V / k) grad Y - (W / k) r x grad Y with k**2 = l (l + 1), and P is the
!> change of the gravitational potential (Dahlen & Tromp 1998, chapter 8). With f = 2 U - k V, a
!> solid contributes the integral over r of
!>
!>     C (r U')**2 + 2 F r U' f + (A - N) f**2 + L (r V' - V + k U)**2 + N (k**2 - 2) V**2
!>     + 4 pi G (rho r U)**2 - 2 rho g r U f + 2 rho r (r U P' + k V P)
!>     + ((r P')**2 + (k P)**2) / (4 pi G) - omega**2 rho r**2 (U**2 + V**2).
!>
!> A fluid written in displacements has spurious modes, so its unknown is Psi = p / rho + P, where
!> p is the Eulerian pressure. With buoyancy frequency B, sound speed c and
!> a = Psi' - (B**2 / g) (Psi - P), the motion is U = a / (omega**2 - B**2), V = k Psi / (r omega**2),
!> and the integrand, besides the same term in P alone, is
!>
!>     rho (r a)**2 / (omega**2 - B**2) + rho (k Psi / omega)**2 - rho r**2 (Psi - P)**2 / c**2,
!>
!> plus rho r**2 (g U**2 - 2 (Psi - P) U) at the top, minus the same at the bottom.
!> Both forms fall as omega rises (for omega > B), which is what makes roots countable.
!>
!> Every element orders its unknowns as: bottom face, interior, top face. A face holds U, V, P for
!> spheroidal modes and one unknown otherwise. Only lower triangles are filled.
module mineos_assembly
   use mineos_constants, only: dp, four_pi_g, toroidal, spheroidal
   use mineos_element, only: element
   use mineos_material, only: love_a, love_c, love_f, love_l, love_n
   use mineos_quadrature, only: max_order
   implicit none
   private
   public :: trial, face_size, unknowns, assemble, psi_index, potential_index, stratification

   integer, parameter, public :: max_unknowns = 3*(max_order + 1)

   !> A point of the dispersion diagram at which the equations are set up.
   type :: trial
      integer :: wave
      real(dp) :: omega
      real(dp) :: wavenumber  !< l + 1/2; need not be a half-integer
      real(dp) :: k           !< sqrt(l (l + 1))
      real(dp) :: x           !< log-frequency of the dispersion law
   end type trial

contains

   pure integer function face_size(wave)
      integer, intent(in) :: wave
      face_size = merge(3, 1, wave == spheroidal)
   end function face_size

   pure integer function unknowns(shell, wave)
      type(element), intent(in) :: shell
      integer, intent(in) :: wave
      unknowns = face_size(wave)*(shell%order + 1)
      if (wave == spheroidal .and. shell%fluid) unknowns = 2*shell%order + 6
   end function unknowns

   !> Place of Psi at a node of a fluid element.
   pure integer function psi_index(node)
      integer, intent(in) :: node
      psi_index = merge(4, 2*node + 3, node == 0)
   end function psi_index

   !> Place of P at a node of a fluid element.
   pure integer function potential_index(node, order)
      integer, intent(in) :: node, order
      potential_index = 2*node + 4
      if (node == 0) potential_index = 3
      if (node == order) potential_index = 2*order + 6
   end function potential_index

   !> B**2 / g at a node of a fluid element.
   pure real(dp) function stratification(shell, node, x)
      type(element), intent(in) :: shell
      integer, intent(in) :: node
      real(dp), intent(in) :: x
      stratification = shell%density_decay(node) - shell%gravity(node)*shell%density(node) &
                       /(shell%moduli(love_c, node) + x*shell%moduli_slope(love_c, node))
   end function stratification

   !> The element's matrix, and a positive diagonal `inertia` that weights inverse iteration.
   pure subroutine assemble(shell, at, matrix, inertia)
      type(element), intent(in) :: shell
      type(trial), intent(in) :: at
      real(dp), intent(out) :: matrix(max_unknowns, max_unknowns), inertia(max_unknowns)
      if (at%wave /= spheroidal) then
         call assemble_scalar(shell, at, matrix, inertia)
      else if (shell%fluid) then
         call assemble_fluid(shell, at, matrix, inertia)
      else
         call assemble_solid(shell, at, matrix, inertia)
      end if
   end subroutine assemble

   !> Toroidal modes, where W takes the place of V and f = 0, and radial ones, where k = 0 and
   !> P' = -4 pi G rho U cancels the self-attraction.
   pure subroutine assemble_scalar(shell, at, matrix, inertia)
      type(element), intent(in) :: shell
      type(trial), intent(in) :: at
      real(dp), intent(out) :: matrix(max_unknowns, max_unknowns), inertia(max_unknowns)
      real(dp) :: moduli(5, 0:max_order), local
      integer :: i, j, p

      p = shell%order
      moduli(:, :p) = shell%moduli(:, :p) + at%x*shell%moduli_slope(:, :p)
      associate (r => shell%radius, w => shell%weight, d => shell%derivative)
         do j = 0, p
            if (at%wave == toroidal) then
               matrix(j + 1:p + 1, j + 1) = shell%shear(j:p, j, 0) + at%x*shell%shear(j:p, j, 1)
               local = (at%k**2 - 2)*moduli(love_n, j)
            else
               do i = j, p
                  matrix(i + 1, j + 1) = shell%compression(i, j, 0) + at%x*shell%compression(i, j, 1) &
                                         + 2*(w(i)*r(i)*moduli(love_f, i)*d(i, j) + w(j)*r(j)*moduli(love_f, j)*d(j, i))
               end do
               local = 4*(moduli(love_a, j) - moduli(love_n, j) - shell%density(j)*shell%gravity(j)*r(j))
            end if
            inertia(j + 1) = w(j)*shell%density(j)*r(j)**2
            matrix(j + 1, j + 1) = matrix(j + 1, j + 1) + w(j)*local - at%omega**2*inertia(j + 1)
         end do
      end associate
   end subroutine assemble_scalar

   pure subroutine assemble_solid(shell, at, matrix, inertia)
      type(element), intent(in) :: shell
      type(trial), intent(in) :: at
      real(dp), intent(out) :: matrix(max_unknowns, max_unknowns), inertia(max_unknowns)
      real(dp) :: moduli(5, 0:max_order), areal, weight_term, mass
      real(dp), dimension(0:max_order) :: f_weight, l_weight, density_weight
      integer :: i, j, p, u, row

      p = shell%order
      moduli(:, :p) = shell%moduli(:, :p) + at%x*shell%moduli_slope(:, :p)
      associate (r => shell%radius, w => shell%weight, d => shell%derivative, rho => shell%density, k => at%k)
         f_weight(:p) = w(:p)*r(:p)*moduli(love_f, :p)
         l_weight(:p) = w(:p)*r(:p)*moduli(love_l, :p)
         density_weight(:p) = w(:p)*r(:p)**2*rho(:p)
         do j = 0, p
            u = 3*j + 1
            do i = j, p
               row = 3*i + 1
               matrix(row, u) = shell%compression(i, j, 0) + at%x*shell%compression(i, j, 1) &
                                + 2*(f_weight(i)*d(i, j) + f_weight(j)*d(j, i))
               matrix(row + 1, u) = k*(l_weight(j)*d(j, i) - f_weight(i)*d(i, j))
               matrix(row + 2, u) = density_weight(j)*d(j, i)
               matrix(row, u + 1) = k*(l_weight(i)*d(i, j) - f_weight(j)*d(j, i))
               matrix(row + 1, u + 1) = shell%shear(i, j, 0) + at%x*shell%shear(i, j, 1)
               matrix(row + 2, u + 1) = 0
               matrix(row, u + 2) = density_weight(i)*d(i, j)
               matrix(row + 1, u + 2) = 0
               matrix(row + 2, u + 2) = shell%potential(i, j)
            end do
            areal = moduli(love_a, j) - moduli(love_n, j)
            weight_term = rho(j)*shell%gravity(j)*r(j)
            mass = density_weight(j)
            matrix(u, u) = matrix(u, u) + w(j)*(4*areal + k*k*moduli(love_l, j) - 4*weight_term) &
                           + (four_pi_g*rho(j) - at%omega**2)*mass
            matrix(u + 1, u) = matrix(u + 1, u) + k*w(j)*(weight_term - 2*areal - moduli(love_l, j))
            matrix(u + 1, u + 1) = matrix(u + 1, u + 1) + w(j)*(k*k*areal + (k*k - 2)*moduli(love_n, j)) &
                                   - at%omega**2*mass
            matrix(u + 2, u + 1) = k*w(j)*rho(j)*r(j)
            matrix(u + 2, u + 2) = matrix(u + 2, u + 2) + k*k*w(j)/four_pi_g
            inertia(u:u + 1) = mass
            inertia(u + 2) = 0
         end do
      end associate
   end subroutine assemble_solid

   pure subroutine assemble_fluid(shell, at, matrix, inertia)
      type(element), intent(in) :: shell
      type(trial), intent(in) :: at
      real(dp), intent(out) :: matrix(max_unknowns, max_unknowns), inertia(max_unknowns)
      real(dp) :: acceleration(0:max_order, 0:max_order), entry
      real(dp), dimension(0:max_order) :: buoyancy, mobility, compliance
      integer :: psi(0:max_order), phi(0:max_order), i, j, p, n, side, node, u

      p = shell%order
      n = unknowns(shell, spheroidal)
      matrix(:, :n) = 0
      inertia = 0
      do j = 0, p
         psi(j) = psi_index(j)
         phi(j) = potential_index(j, p)
         buoyancy(j) = stratification(shell, j, at%x)
         associate (mass => shell%weight(j)*shell%density(j)*shell%radius(j)**2)
            mobility(j) = mass/(at%omega**2 - shell%gravity(j)*buoyancy(j))
            compliance(j) = mass*shell%density(j)/(shell%moduli(love_c, j) + at%x*shell%moduli_slope(love_c, j))
         end associate
         acceleration(:, j) = shell%derivative(:, j)
         acceleration(j, j) = acceleration(j, j) - buoyancy(j)
      end do
      do j = 0, p
         do i = j, p
            matrix(psi(i), psi(j)) = sum(mobility(:p)*acceleration(:p, i)*acceleration(:p, j))
            matrix(phi(i), phi(j)) = shell%potential(i, j)
         end do
         do i = 0, p
            entry = mobility(j)*buoyancy(j)*acceleration(j, i)
            if (i == j) entry = entry + compliance(j)
            matrix(max(psi(i), phi(j)), min(psi(i), phi(j))) = entry
         end do
         matrix(psi(j), psi(j)) = matrix(psi(j), psi(j)) - compliance(j) &
                                  + shell%weight(j)*shell%density(j)*(at%k/at%omega)**2
         matrix(phi(j), phi(j)) = matrix(phi(j), phi(j)) - compliance(j) + mobility(j)*buoyancy(j)**2 &
                                  + shell%weight(j)*at%k**2/four_pi_g
         inertia(psi(j)) = compliance(j)/at%omega**2
      end do
      do side = 1, 2
         node = (side - 1)*p
         u = merge(1, n - 2, side == 1)
         entry = (2*side - 3)*shell%end_density(side)*shell%radius(node)**2
         matrix(u, u) = entry*shell%gravity(node)
         matrix(max(u, psi(node)), min(u, psi(node))) = -entry
         matrix(phi(node), u) = entry
      end do
   end subroutine assemble_fluid
end module mineos_assembly
