!> L D L' factors of the whole model's matrix, element by element from the bottom up.
!>
!> By Sylvester's law of inertia, the negative pivots number the modes of this degree below the
!> trial frequency. There is no pivoting: a tiny pivot only arises close to a root, where the
!> growth that it causes lies along the eigenvector that inverse iteration is after.
module mineos_factorisation
   use mineos_assembly, only: trial, assemble, unknowns, face_size, max_unknowns
   use mineos_constants, only: dp, four_pi_g, spheroidal
   use mineos_element, only: element
   use mineos_mesh, only: deepest_element
   implicit none
   private
   public :: factors, reserve, factorise, inverse_iteration

   !> A spring that holds an unknown at zero; entries of the matrix stay below 1e35 in SI units.
   real(dp), parameter :: clamp = 1.0e80_dp
   !> A thinner solid on a fluid, such as an ice shelf, rides on the fluid's gravity wave (metres).
   real(dp), parameter :: floating_lid = 1.0e4_dp

   type :: factors
      integer :: deepest = 1  !< elements below this one are left out
      integer :: top = 0
      logical :: clamped = .false.  !< the mesh is cut short already: use all of it, and hold its bottom
      !> Unknown i of element e is number offset(e) + i of the model.
      integer, allocatable :: offset(:), size(:), eliminated(:)
      !> Columns of L below the diagonal, and 1 / D on it.
      real(dp), allocatable :: lower(:, :, :)
      real(dp), allocatable :: inertia(:), vector(:), load(:)
   end type factors

contains

   !> Number the unknowns of `mesh`, and make room unless there is enough already.
   pure subroutine reserve(mesh, wave, work)
      type(element), intent(in) :: mesh(:)
      integer, intent(in) :: wave
      type(factors), intent(inout) :: work
      integer :: e, n

      n = size(mesh)
      if (allocated(work%offset)) then
         if (size(work%offset) < n) work = factors()
      end if
      if (.not. allocated(work%offset)) then
         allocate (work%offset(n), work%size(n), work%eliminated(n), work%lower(max_unknowns, max_unknowns, n))
         allocate (work%inertia(n*max_unknowns), work%vector(n*max_unknowns), work%load(n*max_unknowns))
      end if
      work%top = n
      work%offset(1) = 0
      do e = 1, n
         work%size(e) = unknowns(mesh(e), wave)
         work%eliminated(e) = work%size(e) - merge(0, face_size(wave), e == n)
         if (e < n) work%offset(e + 1) = work%offset(e) + work%eliminated(e)
      end do
   end subroutine reserve

   !> Factorise at a trial point. `modes_below` leaves out the gravity waves that run on fluid
   !> surfaces and interfaces, such as the tsunami, so that n = 0 is the Rayleigh wave.
   pure subroutine factorise(mesh, at, work, modes_below)
      type(element), intent(in) :: mesh(:)
      type(trial), intent(in) :: at
      type(factors), intent(inout) :: work
      integer, intent(out) :: modes_below
      real(dp) :: carried(3, 3), inertia(max_unknowns), carried_inertia(3), surface
      integer :: e, face, n, i, j

      face = face_size(at%wave)
      surface = mesh(size(mesh))%radius(mesh(size(mesh))%order)
      work%deepest = 1
      if (.not. work%clamped) work%deepest = deepest_element(mesh, at%omega, at%wavenumber)
      carried = bottom_condition(mesh(work%deepest), at, work%deepest > 1 .or. work%clamped)
      carried_inertia = 0
      modes_below = 0
      do e = work%deepest, size(mesh)
         n = work%size(e)
         associate (matrix => work%lower(:, :, e))
            call assemble(mesh(e), at, matrix, inertia)
            do j = 1, face
               inertia(j) = inertia(j) + carried_inertia(j)
               do i = j, face
                  matrix(i, j) = matrix(i, j) + carried(i, j)
               end do
            end do
            work%inertia(work%offset(e) + 1:work%offset(e) + n) = inertia(:n)
            if (at%wave == spheroidal) then
               if (mesh(e)%fluid .and. mesh(min(e + 1, size(mesh)))%fluid) then
                  ! No solid touches this face: it has no V, and it carries one gravity wave.
                  matrix(n - 1, n - 1) = clamp
                  modes_below = modes_below - 1
               else if (mesh(e)%fluid .and. mesh(e)%radius(mesh(e)%order) > surface - floating_lid) then
                  modes_below = modes_below - 1
               end if
               if (e == size(mesh)) then
                  ! The potential outside the planet falls off as r**(-l - 1).
                  matrix(n, n) = matrix(n, n) + (at%wavenumber + 0.5_dp)*surface/four_pi_g
               end if
            end if
            call eliminate(matrix, n, work%eliminated(e), modes_below)
            do j = 1, face
               carried_inertia(j) = inertia(n - face + j)
               do i = j, face
                  carried(i, j) = matrix(n - face + i, n - face + j)
               end do
            end do
         end associate
      end do
   end subroutine factorise

   !> Clamped where the mesh is cut short and at the centre, except that degree 1 moves the centre.
   !> Free at the bottom of a shell, which is how toroidal modes meet a fluid.
   pure function bottom_condition(shell, at, cut_short) result(springs)
      type(element), intent(in) :: shell
      type(trial), intent(in) :: at
      logical, intent(in) :: cut_short
      real(dp) :: springs(3, 3)
      integer :: i, first

      springs = 0
      if (shell%radius(0) > 0 .and. .not. cut_short) return
      first = 1
      if (at%wave == spheroidal .and. at%wavenumber < 2 .and. .not. (cut_short .or. shell%fluid)) first = 3
      do i = first, 3
         springs(i, i) = clamp
      end do
   end function bottom_condition

   !> Eliminate the first `pivots` of n unknowns, leaving the Schur complement in the rest.
   pure subroutine eliminate(matrix, n, pivots, negative)
      real(dp), intent(inout) :: matrix(max_unknowns, max_unknowns)
      integer, intent(in) :: n, pivots
      integer, intent(inout) :: negative
      real(dp) :: column(max_unknowns), inverse
      integer :: i, j, k

      do k = 1, pivots
         if (matrix(k, k) < 0) negative = negative + 1
         ! An exact zero is an exact root; any tiny value serves inverse iteration equally well.
         inverse = 1/sign(max(abs(matrix(k, k)), 1.0e-20_dp), matrix(k, k))
         matrix(k, k) = inverse
         do i = k + 1, n
            column(i) = matrix(i, k)
            matrix(i, k) = column(i)*inverse
         end do
         do j = k + 1, n
            associate (multiplier => column(j)*inverse)
               do i = j, n
                  matrix(i, j) = matrix(i, j) - multiplier*column(i)
               end do
            end associate
         end do
      end do
   end subroutine eliminate

   !> Replace work%vector by A**-1 (inertia * vector), scaled to unit size. `energy` is the new
   !> vector's x' A x. A `fresh` start is an irregular vector, to which no mode is orthogonal.
   !> `alignment` is the squared cosine between the old vector and the new: 1 for a pure mode.
   pure subroutine inverse_iteration(work, fresh, energy, alignment)
      type(factors), intent(inout) :: work
      logical, intent(in) :: fresh
      real(dp), intent(out) :: energy
      real(dp), intent(out), optional :: alignment
      real(dp) :: size_squared, old_size_squared
      integer :: e, i, first, last

      first = work%offset(work%deepest) + 1
      last = work%offset(work%top) + work%size(work%top)
      associate (x => work%vector, load => work%load, inertia => work%inertia)
         x(:first - 1) = 0
         if (fresh) then
            do i = first, last
               load(i) = sqrt(inertia(i))*(iand(37*iand(i, 1023)**2, 127) - 55.5_dp)
            end do
         else
            load(first:last) = inertia(first:last)*x(first:last)
         end if
         if (present(alignment)) old_size_squared = dot_product(x(first:last), load(first:last))
         x(first:last) = load(first:last)
         do e = work%deepest, work%top
            call sweep_up(work%lower(:, :, e), work%size(e), work%eliminated(e), x(work%offset(e) + 1:))
         end do
         do e = work%top, work%deepest, -1
            call sweep_down(work%lower(:, :, e), work%size(e), work%eliminated(e), x(work%offset(e) + 1:))
         end do
         size_squared = sum(inertia(first:last)*x(first:last)**2)
         energy = dot_product(x(first:last), load(first:last))/size_squared
         if (present(alignment)) alignment = energy**2*size_squared/max(old_size_squared, tiny(1.0_dp))
         x(first:last) = x(first:last)*(1/sqrt(size_squared))
      end associate
   end subroutine inverse_iteration

   pure subroutine sweep_up(lower, n, pivots, x)
      integer, intent(in) :: n, pivots
      real(dp), intent(in) :: lower(max_unknowns, max_unknowns)
      real(dp), intent(inout) :: x(n)
      real(dp) :: value
      integer :: k
      do k = 1, pivots
         value = x(k)
         x(k + 1:n) = x(k + 1:n) - lower(k + 1:n, k)*value
         x(k) = value*lower(k, k)
      end do
   end subroutine sweep_up

   pure subroutine sweep_down(lower, n, pivots, x)
      integer, intent(in) :: n, pivots
      real(dp), intent(in) :: lower(max_unknowns, max_unknowns)
      real(dp), intent(inout) :: x(n)
      real(dp) :: total
      integer :: i, k
      do k = pivots, 1, -1
         ! From the far end, so that the sum need not wait for the unknown solved just before.
         total = x(k)
         do i = n, k + 1, -1
            total = total - lower(i, k)*x(i)
         end do
         x(k) = total
      end do
   end subroutine sweep_down
end module mineos_factorisation
