!> Shortest paths on a regular graph over the model (Dijkstra 1959; Moser 1991).
!>
!> Each node is linked in 80 directions, at most 6.4 degrees apart on square cells, so that a
!> straight path is at most 0.16 % too long. That picks the first of several arrivals; bending
!> then removes the error.
module spm_graph
   use, intrinsic :: iso_fortran_env, only: real32
   use spm_heap, only: heap, new_heap, offer, take_earliest
   use spm_surface, only: dp, surface, site, site_at, crossing_time
   implicit none
   private
   public :: tree, link_times, grow_tree, path_to

   !> The links between an axis and the diagonal.
   integer, parameter :: octant(2, 9) = reshape([9, 1, 5, 1, 4, 1, 3, 1, 5, 2, 2, 1, 5, 3, 3, 2, 5, 4], [2, 9])
   integer, parameter :: link_count = 8*(size(octant, 2) + 1)
   !> A source or receiver is linked to the nodes within this many cells.
   integer, parameter :: reach = 3
   real(dp), parameter :: nowhere(2) = 0

   !> The earliest time at each node, and the node before it; 0 stands for the source.
   type :: tree
      integer :: nodes(2)
      real(dp) :: source(2), spacing(2)
      real(dp), allocatable :: time(:)
      integer, allocatable :: previous(:)
   end type tree

contains

   !> Steps in nodes, in order of their angle. The second half are the first half reversed.
   pure function link_steps() result(steps)
      integer :: steps(2, link_count)
      integer, parameter :: n = size(octant, 2), quarter = link_count/4
      steps(:, 1) = [1, 0]
      steps(:, 2:n + 1) = octant
      steps(:, n + 2) = [1, 1]
      steps(:, n + 3:quarter) = octant(2:1:-1, n:1:-1)
      steps(1, quarter + 1:2*quarter) = -steps(2, :quarter)
      steps(2, quarter + 1:2*quarter) = steps(1, :quarter)
      steps(:, 2*quarter + 1:) = -steps(:, :2*quarter)
   end function link_steps

   pure function node_spacing(ground, nodes) result(spacing)
      type(surface), intent(in) :: ground
      integer, intent(in) :: nodes(2)
      real(dp) :: spacing(2)
      spacing = ground%velocity%cells/ground%velocity%density/(nodes - 1)
   end function node_spacing

   !> times(link, i, j) in seconds; huge for a link that leaves the graph.
   pure subroutine link_times(ground, times)
      type(surface), intent(in) :: ground
      real(real32), intent(out) :: times(:, :, :)
      real(real32), allocatable :: nodal(:, :, :)
      real(dp) :: spacing(2)
      type(site) :: here
      integer :: steps(2, link_count), nodes(2), i, j, link, first, last

      nodes = [size(times, 2), size(times, 3)]
      spacing = node_spacing(ground, nodes)
      allocate (nodal(nodes(1) + 1, 4, nodes(2) + 1), source=0.0_real32)
      do j = 1, nodes(2)
         do i = 1, nodes(1)
            here = site_at(ground, ground%velocity%origin + spacing*[i - 1, j - 1], nowhere)
            nodal(i, :, j) = real([here%slowness, here%height, here%scale*spacing], real32)
         end do
      end do
      steps = link_steps()
      times = huge(times)
      do j = 1, nodes(2)
         do link = 1, link_count/2
            associate (east => steps(1, link), north => steps(2, link))
               first = max(1, 1 - east)
               last = min(nodes(1), nodes(1) - east)
               if (j + north > nodes(2) .or. last < first) cycle
               times(link, first:last, j) = row_of_links(nodal, first, last, j, steps(:, link))
               times(link + link_count/2, first + east:last + east, j + north) = times(link, first:last, j)
            end associate
         end do
      end do
   end subroutine link_times

   !> One link from many nodes of a row, sampled wherever it crosses a line of nodes.
   pure function row_of_links(nodal, first, last, row, step) result(time)
      real(real32), intent(in), contiguous :: nodal(:, :, :)
      integer, intent(in) :: first, last, row, step(2)
      real(real32) :: time(first:last)
      real(real32), dimension(first:last) :: level, slowness, height, next_slowness, next_height
      real(real32) :: share
      integer :: pieces, piece, near(2), far(2)

      pieces = maxval(abs(step))
      level = ((step(1)*(nodal(first:last, 3, row) + nodal(first:last, 3, row + step(2))))**2 &
               + (step(2)*nodal(first:last, 4, row))**2*4)/(2*pieces)**2
      slowness = nodal(first:last, 1, row)
      height = nodal(first:last, 2, row)
      time = 0
      do piece = 1, pieces
         near = floor(real(piece*step, dp)/pieces)
         far = ceiling(real(piece*step, dp)/pieces)
         share = real(sum(piece*step - pieces*near), real32)/pieces
         next_slowness = (1 - share)*nodal(first + near(1):last + near(1), 1, row + near(2)) &
                         + share*nodal(first + far(1):last + far(1), 1, row + far(2))
         next_height = (1 - share)*nodal(first + near(1):last + near(1), 2, row + near(2)) &
                       + share*nodal(first + far(1):last + far(1), 2, row + far(2))
         time = time + sqrt(level + (next_height - height)**2)*(slowness + next_slowness)/2
         slowness = next_slowness
         height = next_height
      end do
   end function row_of_links

   !> onward(:, link) may follow `link`: those that turn by less than about 45 degrees, and those
   !> to the eight neighbours, by which a path can still turn any corner. Column 0 is for a start.
   pure subroutine onward_links(steps, onward, counts)
      integer, intent(in) :: steps(2, link_count)
      integer, intent(out) :: onward(link_count, 0:link_count), counts(0:link_count)
      integer :: link, turn, next

      onward(:, 0) = [(next, next=1, link_count)]
      counts = 0
      counts(0) = link_count
      do link = 1, link_count
         do next = 1, link_count
            turn = abs(next - link)
            if (min(turn, link_count - turn) > link_count/8 .and. any(abs(steps(:, next)) > 1)) cycle
            counts(link) = counts(link) + 1
            onward(counts(link), link) = next
         end do
      end do
   end subroutine onward_links

   !> Grows until the nodes around all `receivers` are reached. `times` are those of link_times.
   pure subroutine grow_tree(ground, nodes, times, source, receivers, paths)
      type(surface), intent(in) :: ground
      integer, intent(in) :: nodes(2)
      real(real32), intent(in) :: times(link_count, nodes(1)*nodes(2))
      real(dp), intent(in) :: source(2), receivers(:, :)
      type(tree), intent(out) :: paths
      type(heap) :: queue
      integer :: steps(2, link_count), jump(link_count), onward(link_count, 0:link_count), counts(0:link_count)
      integer :: near((2*reach)**2), arrived_by(nodes(1)*nodes(2)), used, waiting, node, link, next, i
      logical :: wanted(nodes(1)*nodes(2))
      real(dp) :: delay(size(near)), now

      steps = link_steps()
      jump = steps(1, :) + nodes(1)*steps(2, :)
      call onward_links(steps, onward, counts)
      paths%nodes = nodes
      paths%source = source
      paths%spacing = node_spacing(ground, nodes)
      ! The margin, and a time below the huge of a missing link, spare the loop any test of bounds.
      allocate (paths%time(1 - maxval(jump):product(nodes) + maxval(jump)), source=real(huge(times), dp)/2)
      allocate (paths%previous(product(nodes)), source=0)
      wanted = .false.
      do i = 1, size(receivers, 2)
         call nodes_around(ground, paths, receivers(:, i), near, used)
         wanted(near(:used)) = .true.
      end do
      waiting = count(wanted)
      queue = new_heap(product(nodes))
      call attach(ground, paths, source, near, delay, used)
      paths%time(near(:used)) = delay(:used)
      arrived_by(near(:used)) = 0
      do i = 1, used
         call offer(queue, near(i), delay(i))
      end do
      do while (waiting > 0 .and. queue%used > 0)
         call take_earliest(queue, node)
         if (wanted(node)) waiting = waiting - 1
         now = paths%time(node)
         do i = 1, counts(arrived_by(node))
            link = onward(i, arrived_by(node))
            next = node + jump(link)
            if (now + times(link, node) >= paths%time(next)) cycle
            paths%time(next) = now + times(link, node)
            paths%previous(next) = node
            arrived_by(next) = link
            call offer(queue, next, paths%time(next))
         end do
      end do
   end subroutine grow_tree

   pure subroutine nodes_around(ground, paths, point, near, used)
      type(surface), intent(in) :: ground
      type(tree), intent(in) :: paths
      real(dp), intent(in) :: point(2)
      integer, intent(out) :: near(:), used
      integer :: cell(2), i, j

      cell = int((point - ground%velocity%origin)/paths%spacing) + 1
      used = 0
      do j = max(cell(2) + 1 - reach, 1), min(cell(2) + reach, paths%nodes(2))
         do i = max(cell(1) + 1 - reach, 1), min(cell(1) + reach, paths%nodes(1))
            used = used + 1
            near(used) = i + paths%nodes(1)*(j - 1)
         end do
      end do
   end subroutine nodes_around

   !> The nodes around a point, and the time to each of them.
   pure subroutine attach(ground, paths, point, near, delay, used)
      type(surface), intent(in) :: ground
      type(tree), intent(in) :: paths
      real(dp), intent(in) :: point(2)
      integer, intent(out) :: near(:), used
      real(dp), intent(out) :: delay(:)
      type(site) :: start, middle, finish
      integer :: i

      call nodes_around(ground, paths, point, near, used)
      start = site_at(ground, point, nowhere)
      do i = 1, used
         finish = site_at(ground, place_of(ground, paths, near(i)), nowhere)
         middle = site_at(ground, (point + finish%point)/2, nowhere)
         delay(i) = crossing_time(start, middle) + crossing_time(middle, finish)
      end do
   end subroutine attach

   pure function place_of(ground, paths, node) result(point)
      type(surface), intent(in) :: ground
      type(tree), intent(in) :: paths
      integer, intent(in) :: node
      real(dp) :: point(2)
      point = ground%velocity%origin + paths%spacing*[mod(node - 1, paths%nodes(1)), (node - 1)/paths%nodes(1)]
   end function place_of

   !> The corners of the graph's fastest path, from the source to the receiver.
   pure subroutine path_to(ground, paths, receiver, corners)
      type(surface), intent(in) :: ground
      type(tree), intent(in) :: paths
      real(dp), intent(in) :: receiver(2)
      real(dp), allocatable, intent(out) :: corners(:, :)
      integer :: near((2*reach)**2), used, last, node, n
      real(dp) :: delay(size(near))

      last = 0
      ! Between close neighbours, a path through any node would double back.
      if (any(abs(receiver - paths%source) > 2*paths%spacing)) then
         call attach(ground, paths, receiver, near, delay, used)
         last = near(minloc(paths%time(near(:used)) + delay(:used), 1))
      end if
      n = 2
      node = last
      do while (node > 0)
         n = n + 1
         node = paths%previous(node)
      end do
      allocate (corners(2, n))
      corners(:, 1) = paths%source
      corners(:, n) = receiver
      node = last
      do while (node > 0)
         n = n - 1
         corners(:, n) = place_of(ground, paths, node)
         node = paths%previous(node)
      end do
   end subroutine path_to
end module spm_graph
