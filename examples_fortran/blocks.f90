! A charged ball in open space, in an MPI code that has split its domain into blocks with ghost cells. Run it on any
! number of ranks.
program blocks
  use mpi_f08
  use amrpoisson
  use amrpoisson_mpi
  implicit none
  integer, parameter :: n = 48
  real(c_double), parameter :: h = 2d0 / n, sigma = 0.15d0, pi = acos(-1d0)
  real(c_double), allocatable, target, dimension(:, :, :) :: rho, phi
  type(MPI_Comm) :: grid
  type(amrp_mesh) :: mesh
  type(amrp_field) :: rho_field, phi_field
  type(amrp_solver) :: solver
  integer :: ierr, ranks, rank, dims(3), coords(3), lo(3), hi(3), i, j, k, axis
  real(c_double) :: r, error

  ! The host's own decomposition, in cells counted from 0.
  call MPI_Init()
  call MPI_Comm_size(MPI_COMM_WORLD, ranks)
  dims = 0
  call MPI_Dims_create(ranks, 3, dims)
  call MPI_Cart_create(MPI_COMM_WORLD, 3, dims, [.false., .false., .false.], .true., grid)
  call MPI_Comm_rank(grid, rank)
  call MPI_Cart_coords(grid, rank, 3, coords)
  lo = n * coords / dims
  hi = n * (coords + 1) / dims - 1
  allocate (rho(lo(1) - 1:hi(1) + 1, lo(2) - 1:hi(2) + 1, lo(3) - 1:hi(3) + 1), source=0d0)
  allocate (phi, source=rho)
  do concurrent (i=lo(1):hi(1), j=lo(2):hi(2), k=lo(3):hi(3))
    rho(i, j, k) = exp(-radius(i, j, k)**2 / (2 * sigma**2)) / (2 * pi * sigma**2)**1.5d0
  end do

  call mesh%create([-1d0, -1d0, -1d0], [1d0, 1d0, 1d0], [n, n, n], ierr, centering=AMRP_CELL); call check()
  call amrp_set_mpi_comm(mesh, grid, ierr); call check()
  call mesh%add_patch(0, lo, hi, ierr); call check()
  call mesh%finalize(ierr); call check()
  ! Patches are numbered on each rank.
  call rho_field%create(mesh, ierr); call check()
  call phi_field%create(mesh, ierr); call check()
  call rho_field%register(0, rho, ierr, ghosts=1); call check()
  call phi_field%register(0, phi, ierr, ghosts=1); call check()

  call solver%create(mesh, ierr); call check()
  call solver%set_order(4, ierr); call check()
  do axis = 0, 2
    call solver%set_wall(axis, AMRP_LOW, AMRP_OPEN, 0d0, ierr); call check()
    call solver%set_wall(axis, AMRP_HIGH, AMRP_OPEN, 0d0, ierr); call check()
  end do
  call solver%solve(rho_field, phi_field, ierr); call check()

  do concurrent (i=lo(1):hi(1), j=lo(2):hi(2), k=lo(3):hi(3))
    r = radius(i, j, k)
    rho(i, j, k) = phi(i, j, k) * 4 * pi * r / erf(r / (sqrt(2d0) * sigma)) - 1
  end do
  error = maxval(abs(rho))
  call MPI_Allreduce(MPI_IN_PLACE, error, 1, MPI_DOUBLE_PRECISION, MPI_MAX, grid)
  if (rank == 0) print '(a, i0, a, es9.2)', 'on ', ranks, ' ranks, the largest relative error is', error
  if (error > 1d-3) error stop 'the potential is off by more than 0.1%'

  call solver%destroy(); call rho_field%destroy(); call phi_field%destroy(); call mesh%destroy()
  call MPI_Finalize()

contains

  ! Of the centre of a cell.
  pure real(c_double) function radius(i, j, k)
    integer, intent(in) :: i, j, k
    radius = norm2(h * ([i, j, k] + 0.5d0) - 1)
  end function

  subroutine check()
    if (ierr == AMRP_OK) return
    print '(a)', amrp_error_message()
    call MPI_Abort(MPI_COMM_WORLD, 1)
  end subroutine
end program
