! The idiomatic layer: arrays with any bounds, ghost cells and sections, optional arguments and messages.
program fortran_idiomatic
  use callbacks
  use checks
  implicit none
  integer :: ierr

  call components_with_ghost_cells()
  call a_reversed_section_between_two_plates()
  call a_periodic_plane_and_its_report()
  call a_moved_beam_in_open_space()
  call a_tree_with_a_dielectric()
  call mistakes()

contains

  subroutine components_with_ghost_cells()
    real(c_double), allocatable, target :: phi(:, :, :), e(:, :, :, :)
    real(c_double), target :: factor
    type(amrp_mesh) :: mesh
    type(amrp_field) :: rho_field, phi_field, ex, ez
    type(amrp_shape) :: rod
    type(amrp_solver) :: solver
    real(c_double) :: origin(3), h(3), x(3)
    integer :: n(3), level, wall, conductor, i, j, k

    call mesh%create([0d0, 0d0, 0d0], [1d0, 1d0, 2d0], [16, 12, 20], ierr); call ok(ierr)
    call mesh%add_level(2, ierr); call ok(ierr)
    call mesh%refine_region(1, [0.25d0, 0.25d0, 0.5d0], [0.75d0, 0.5d0, 1.5d0], ierr); call ok(ierr)
    call mesh%finalize(ierr); call ok(ierr)
    call mesh%patch_info(1, ierr, level=level, points=n, origin=origin, spacing=h); call ok(ierr)
    call expect(level == 1 .and. all(n == [17, 7, 21]), 'the patch of the region')

    allocate (phi(-3:n(1) + 2, -3:n(2) + 2, -3:n(3) + 2), e(3, 0:n(1) - 1, 0:n(2) - 1, 0:n(3) - 1), source=-7d0)
    call rho_field%create(mesh, ierr); call ok(ierr)
    call phi_field%create(mesh, ierr); call ok(ierr)
    call ex%create(mesh, ierr); call ok(ierr)
    call ez%create(mesh, ierr); call ok(ierr)
    call phi_field%register(1, phi, ierr, ghosts=3); call ok(ierr)
    call ex%register(1, e(1, :, :, :), ierr); call ok(ierr)
    call ez%register(1, e(3, :, :, :), ierr); call ok(ierr)

    factor = 3
    call solver%create(mesh, ierr); call ok(ierr)
    call solver%set_tolerance(1d-13, ierr); call ok(ierr)
    do wall = 0, 5
      call solver%set_wall_function(wall / 2, mod(wall, 2), AMRP_DIRICHLET, quadratic, ierr, c_loc(factor)); call ok(ierr)
    end do
    call rod%cylinder([0.5d0, 0.5d0, -1d0], [0.55d0, 0.5d0, 3d0], 0.15d0, ierr); call ok(ierr)
    call solver%add_conductor(rod, 0d0, ierr, conductor); call ok(ierr)
    call solver%set_conductor_function(conductor, quadratic, ierr, user=c_loc(factor)); call ok(ierr)
    call rho_field%fill(source, ierr, c_loc(factor)); call ok(ierr)
    call solver%solve(rho_field, phi_field, ierr); call ok(ierr)
    call solver%gradient(phi_field, -1d0, ierr, gx=ex, gz=ez); call ok(ierr)

    do k = 0, n(3) - 1
      do j = 0, n(2) - 1
        do i = 0, n(1) - 1
          x = origin + [i, j, k] * h
          call expect(abs(phi(i, j, k) - 3 * quadratic(x, c_null_ptr)) < 1d-10, 'the potential')
          if (hypot(x(1) - 0.525d0, x(2) - 0.5d0) < 0.16d0) cycle
          call expect(all(abs(e(:, i, j, k) + [6 * x(1) + 3 * x(2), 7d0, 12 * x(3) - 3]) < 1d-8), 'the field')
        end do
      end do
    end do
    call expect(count(phi > -7) == product(n), 'ghost cells untouched')
    call mesh%destroy(); call rod%destroy(); call solver%destroy()
    call rho_field%destroy(); call phi_field%destroy(); call ex%destroy(); call ez%destroy()
  end subroutine

  subroutine a_reversed_section_between_two_plates()
    real(c_double), target :: line(100)
    type(amrp_mesh) :: mesh
    type(amrp_field) :: rho, phi
    type(amrp_shape) :: left, gap, right
    type(amrp_solver) :: solver
    integer :: i

    line = 0
    call mesh%create([0d0], [1d0], [20], ierr); call ok(ierr)
    call mesh%finalize(ierr); call ok(ierr)
    call rho%create(mesh, ierr); call ok(ierr)
    call phi%create(mesh, ierr); call ok(ierr)
    call phi%register(0, line(61:1:-3), ierr); call ok(ierr)
    call left%half_space([0.11d0], [1d0], ierr); call ok(ierr)
    call gap%box([-1d0], [0.91d0], ierr); call ok(ierr)
    call right%complement(gap, ierr); call ok(ierr)
    call solver%create(mesh, ierr); call ok(ierr)
    call solver%set_cut_stencil(AMRP_CUT_LINEAR, ierr); call ok(ierr)
    call solver%add_conductor(left, 0d0, ierr); call ok(ierr)
    call solver%add_conductor(right, 1d0, ierr); call ok(ierr)
    call solver%set_conductor_potential(1, 8d0, ierr); call ok(ierr)
    call solver%solve(rho, phi, ierr); call ok(ierr)
    call expect(all([(abs(line(61 - 3 * i) - min(8d0, max(0d0, i / 2d0 - 1.1d0))) < 1d-9, i=0, 20)]), 'a ramp')
    call mesh%destroy(); call rho%destroy(); call phi%destroy(); call solver%destroy()
    call left%destroy(); call gap%destroy(); call right%destroy()
  end subroutine

  subroutine a_periodic_plane_and_its_report()
    real(c_double), target :: density(0:64, 0:48), ratio
    type(amrp_mesh) :: mesh
    type(amrp_field) :: rho, phi
    type(amrp_solver) :: solver
    real(c_double) :: charge, residual, reference, number
    integer(c_int64_t) :: unknowns
    integer :: reason, cycles, grids

    call mesh%create([0d0, 0d0], [2d0, 1.5d0], [64, 48], ierr, periodic=[.true., .true.]); call ok(ierr)
    call mesh%finalize(ierr); call ok(ierr)
    call rho%create(mesh, ierr); call ok(ierr)
    call phi%create(mesh, ierr); call ok(ierr)
    call rho%register(0, density, ierr); call ok(ierr)
    density = 0
    density(0, 7) = 512
    density(64, 7) = 512
    call rho%sum_shared(ierr); call ok(ierr)

    call solver%create(mesh, ierr); call ok(ierr)
    call solver%set_threads(2, ierr); call ok(ierr)
    call solver%set_method(AMRP_METHOD_MULTIGRID, ierr); call ok(ierr)
    call solver%set_interface(AMRP_INTERFACE_CONSERVATIVE, ierr); call ok(ierr)
    call solver%set_monitor(impatient, ierr, c_loc(ratio)); call ok(ierr)
    call solver%solve(rho, phi, ierr); call refused(ierr, AMRP_ERROR_CANCELLED, 'after 2 cycles')
    call solver%fallback(reason, ierr); call ok(ierr)
    if (reason /= AMRP_FALLBACK_NONE) error stop 'a cancelled solve has not fallen back'
    call solver%stop_reason(reason, ierr); call ok(ierr)
    call solver%residual_history(2, residual, ierr); call ok(ierr)
    call solver%reference_residual(reference, ierr); call ok(ierr)
    call expect(reason == AMRP_STOP_CANCELLED .and. abs(ratio * 1d-10 * reference / residual - 1) < 1d-12, 'the monitor')

    call solver%set_monitor(ierr=ierr); call ok(ierr)
    call solver%set_profiling(.true., ierr); call ok(ierr)
    call solver%solve(rho, phi, ierr); call ok(ierr)
    call solver%grid_count(grids, ierr); call ok(ierr)
    call solver%phase_time(AMRP_PHASE_BOTTOM_SOLVE, grids - 1, number, ierr); call ok(ierr)
    call expect(grids > 1 .and. number > 0, 'the profile')
    call solver%cycles(cycles, ierr); call ok(ierr)
    call solver%unknowns(unknowns, ierr); call ok(ierr)
    call solver%removed_charge(charge, ierr); call ok(ierr)
    call expect(cycles <= 5 .and. unknowns == 64 * 48 .and. abs(charge - 1) < 1d-9, 'the report')
    call solver%integral(rho, number, ierr); call ok(ierr)
    call expect(abs(number - 1) < 1d-14, 'the integral')
    call solver%norm(rho, AMRP_NORM_MAX, number, ierr); call ok(ierr)
    call expect(abs(number - 1024) <= 0, 'the norm')
    call mesh%destroy(); call rho%destroy(); call phi%destroy(); call solver%destroy()
  end subroutine

  subroutine a_moved_beam_in_open_space()
    real(c_double), target :: density(0:32, 0:32), e(0:32, 0:32), b(0:32, 0:32)
    type(amrp_mesh) :: first, mesh
    type(amrp_field) :: rho, phi, ex, by
    type(amrp_solver) :: solver
    integer :: wall

    call first%create([0d0, 0d0], [1d0, 1d0], [8, 8], ierr); call ok(ierr)
    call mesh%create([-1d0, -1d0], [1d0, 1d0], [32, 32], ierr); call ok(ierr)
    call first%finalize(ierr); call ok(ierr)
    call mesh%finalize(ierr); call ok(ierr)
    call solver%create(first, ierr); call ok(ierr)
    do wall = 0, 3
      call solver%set_wall(wall / 2, mod(wall, 2), AMRP_OPEN, 0d0, ierr); call ok(ierr)
    end do
    call solver%set_lorentz_factor(2, 1.25d0, ierr); call ok(ierr)
    call solver%set_method(AMRP_METHOD_MULTIGRID, ierr); call ok(ierr)
    call solver%set_extension_rate(2d0, ierr); call ok(ierr)
    call solver%set_outer_levels(8, ierr); call ok(ierr)
    call solver%set_outer_density(ierr=ierr); call ok(ierr)
    call solver%set_mesh(mesh, ierr); call ok(ierr)
    call rho%create(mesh, ierr); call rho%register(0, density, ierr); call ok(ierr)
    call ex%create(mesh, ierr); call ex%register(0, e, ierr); call ok(ierr)
    call by%create(mesh, ierr); call by%register(0, b, ierr); call ok(ierr)
    call phi%create(mesh, ierr); call ok(ierr)
    density = 0
    density(16, 16) = 256 * 8 * atan(1d0)
    call solver%solve(rho, phi, ierr); call ok(ierr)
    call solver%electric_field(phi, 1d0, ierr, ex=ex); call ok(ierr)
    call solver%magnetic_field(phi, 1d0, ierr, by=by); call ok(ierr)
    call expect(abs(e(32, 16) - 1) < 1d-2 .and. abs(b(32, 16) - 0.6d0) < 1d-2, 'the fields of a line charge')
    call first%destroy(); call mesh%destroy(); call solver%destroy()
    call rho%destroy(); call phi%destroy(); call ex%destroy(); call by%destroy()
  end subroutine

  subroutine a_tree_with_a_dielectric()
    real(c_double), allocatable, target :: x(:, :), potential(:)
    integer(c_int64_t), allocatable :: nodes(:, :)
    integer(c_int), allocatable :: levels(:)
    type(amrp_mesh) :: mesh
    type(amrp_field) :: rho, phi
    type(amrp_shape) :: upper
    type(amrp_solver) :: solver

    call mesh%create_tree([0d0, 0d0], [1d0, 1d0], [2, 2], ierr); call ok(ierr)
    call mesh%set_periodic(1, ierr); call ok(ierr)
    call mesh%split(is_root, ierr); call ok(ierr)
    call mesh%add_leaves([3], reshape([0_c_int64_t, 5_c_int64_t], [2, 1]), ierr); call ok(ierr)
    call mesh%refine_around(2, [0.9d0], ierr, y=[0.1d0]); call ok(ierr)
    call mesh%remove_leaves(is_root, ierr); call ok(ierr)
    call mesh%finalize(ierr); call ok(ierr)
    call mesh%node_positions(x, ierr); call ok(ierr)
    call mesh%leaves(nodes, levels, ierr); call ok(ierr)
    call expect(size(levels) == 25 .and. all(abs(x(1, nodes(2, :)) - x(1, nodes(1, :)) - 0.5d0**(levels + 1)) <= 0), 'leaves')

    allocate (potential(size(x, 2)), source=0d0)
    call rho%create(mesh, ierr); call ok(ierr)
    call phi%create(mesh, ierr); call phi%register(0, potential, ierr); call ok(ierr)
    call upper%half_space([0.5d0, 0d0], [-1d0, 0d0], ierr); call ok(ierr)
    call solver%create(mesh, ierr); call ok(ierr)
    call solver%add_dielectric(upper, 3d0, ierr); call ok(ierr)
    call solver%set_kappa(0d0, ierr); call ok(ierr)
    call solver%set_wall(0, AMRP_HIGH, AMRP_DIRICHLET, 4d0, ierr); call ok(ierr)
    call solver%solve(rho, phi, ierr); call ok(ierr)
    call expect(all(abs(potential - min(6 * x(1, :), 2 + 2 * x(1, :))) < 1d-8), 'two layers')
    call mesh%destroy(); call rho%destroy(); call phi%destroy(); call upper%destroy(); call solver%destroy()
  end subroutine

  subroutine mistakes()
    real(c_double), target :: cells_only(8, 8), flat(81)
    real(c_double), pointer :: nothing(:, :)
    type(amrp_mesh) :: mesh
    type(amrp_field) :: field

    call field%create(mesh, ierr); call refused(ierr, AMRP_ERROR_ARGUMENT, 'mesh is NULL')
    call mesh%create([0d0, 0d0], [1d0], [8, 8], ierr); call refused(ierr, AMRP_ERROR_ARGUMENT, 'hi is [1.0, NaN]')
    call mesh%create([0d0, 0d0], [1d0, 1d0], [8, 8], ierr); call ok(ierr)
    call mesh%add_patch(0, [0], [7], ierr); call refused(ierr, AMRP_ERROR_ARGUMENT, 'is empty')
    call mesh%finalize(ierr); call ok(ierr)
    call field%create(mesh, ierr); call ok(ierr)
    nullify (nothing)
    call field%register(0, cells_only, ierr); call refused(ierr, AMRP_ERROR_ARGUMENT, 'patch 0 has [9, 9]')
    call field%register(0, flat, ierr); call refused(ierr, AMRP_ERROR_ARGUMENT, 'the array has [81] points')
    call field%register(0, nothing, ierr); call refused(ierr, AMRP_ERROR_ARGUMENT, 'the array has [0, 0] points')
    call mesh%destroy(); call mesh%destroy(); call field%destroy()
  end subroutine
end program
