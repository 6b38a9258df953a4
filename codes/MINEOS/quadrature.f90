!> Gauss-Lobatto-Legendre nodes, weights and Lagrange polynomials on [-1, 1].
module mineos_quadrature
   use mineos_constants, only: dp, pi
   implicit none
   private
   public :: lobatto_rule, lobatto_rules, lagrange_values

   !> Orders of the elements. Beyond 7, the cost per wavelength at equal accuracy rises again.
   integer, parameter, public :: min_order = 2, max_order = 7

   type :: lobatto_rule
      integer :: order
      real(dp) :: node(0:max_order), weight(0:max_order)
      real(dp) :: barycentric(0:max_order)
      !> derivative(q, j) is the slope of Lagrange polynomial j at node q.
      real(dp) :: derivative(0:max_order, 0:max_order)
   end type lobatto_rule

contains

   pure function lobatto_rules() result(rules)
      type(lobatto_rule) :: rules(min_order:max_order)
      integer :: order
      do order = min_order, max_order
         rules(order) = rule_of_order(order)
      end do
   end function lobatto_rules

   pure function rule_of_order(order) result(rule)
      integer, intent(in) :: order
      type(lobatto_rule) :: rule
      real(dp) :: x, legendre(0:order), previous
      integer :: i, j, iteration

      rule = lobatto_rule(order, 0, 0, 0, 0)
      do i = 0, order
         ! The nodes are the roots of x P_n - P_(n-1), whose derivative is (n + 1) P_n.
         x = -cos(pi*i/order)
         do iteration = 1, 8
            call legendre_pair(order, x, legendre(i), previous)
            x = x - (x*legendre(i) - previous)/((order + 1)*legendre(i))
         end do
         rule%node(i) = x
         rule%weight(i) = 2/(order*(order + 1)*legendre(i)**2)
      end do
      do i = 0, order
         rule%barycentric(i) = 1
         do j = 0, order
            if (j == i) cycle
            rule%barycentric(i) = rule%barycentric(i)/(rule%node(i) - rule%node(j))
            rule%derivative(i, j) = legendre(i)/(legendre(j)*(rule%node(i) - rule%node(j)))
         end do
         rule%derivative(i, i) = -sum(rule%derivative(i, :))
      end do
   end function rule_of_order

   pure subroutine legendre_pair(degree, x, current, previous)
      integer, intent(in) :: degree
      real(dp), intent(in) :: x
      real(dp), intent(out) :: current, previous
      real(dp) :: next
      integer :: n
      previous = 1
      current = x
      do n = 2, degree
         next = ((2*n - 1)*x*current - (n - 1)*previous)/n
         previous = current
         current = next
      end do
   end subroutine legendre_pair

   !> Every Lagrange polynomial of the rule at x; entries beyond its order are zero.
   pure function lagrange_values(rule, x) result(values)
      type(lobatto_rule), intent(in) :: rule
      real(dp), intent(in) :: x
      real(dp) :: values(0:max_order)
      real(dp) :: running
      integer :: i

      values = 0
      running = 1
      do i = 0, rule%order
         values(i) = running*rule%barycentric(i)
         running = running*(x - rule%node(i))
      end do
      running = 1
      do i = rule%order, 0, -1
         values(i) = values(i)*running
         running = running*(x - rule%node(i))
      end do
   end function lagrange_values
end module mineos_quadrature
