!> A binary heap of graph nodes, earliest first, in which a node's time can be lowered.
module spm_heap
   use spm_surface, only: dp
   implicit none
   private
   public :: heap, new_heap, offer, take_earliest

   type :: heap
      integer :: used = 0
      integer, allocatable :: node(:)
      integer, allocatable :: place(:)  !< of each node in the heap, or 0
      real(dp), allocatable :: time(:)
   end type heap

contains

   pure function new_heap(nodes) result(queue)
      integer, intent(in) :: nodes
      type(heap) :: queue
      allocate (queue%node(nodes), queue%time(nodes))
      allocate (queue%place(nodes), source=0)
   end function new_heap

   !> Add a node, or lower its time.
   pure subroutine offer(queue, node, time)
      type(heap), intent(inout) :: queue
      integer, intent(in) :: node
      real(dp), intent(in) :: time
      integer :: at

      at = queue%place(node)
      if (at == 0) then
         queue%used = queue%used + 1
         at = queue%used
      end if
      do while (at > 1)
         if (queue%time(at/2) <= time) exit
         call put(queue, at, queue%node(at/2), queue%time(at/2))
         at = at/2
      end do
      call put(queue, at, node, time)
   end subroutine offer

   pure subroutine take_earliest(queue, earliest)
      type(heap), intent(inout) :: queue
      integer, intent(out) :: earliest
      integer :: at, child, node
      real(dp) :: time

      earliest = queue%node(1)
      node = queue%node(queue%used)
      time = queue%time(queue%used)
      queue%used = queue%used - 1
      at = 1
      do while (2*at <= queue%used)
         ! The entry just past the end is the one being placed, so it is safe to compare with.
         child = 2*at + merge(1, 0, queue%time(2*at + 1) < queue%time(2*at))
         if (queue%time(child) >= time) exit
         call put(queue, at, queue%node(child), queue%time(child))
         at = child
      end do
      call put(queue, at, node, time)
      queue%place(earliest) = 0
   end subroutine take_earliest

   pure subroutine put(queue, at, node, time)
      type(heap), intent(inout) :: queue
      integer, value :: at, node
      real(dp), value :: time
      queue%node(at) = node
      queue%time(at) = time
      queue%place(node) = at
   end subroutine put
end module spm_heap
