! A photoinjector, in SI units. A laser pulse frees 100 pC from a cathode into a static field of 10 MV/m.
!
! While the bunch leaves, its head is far faster than its tail, so the kick sums energy bins. The program prints the
! bunch as it goes, and checks two things that the self-fields must do.
program photoinjector
  use amrpoisson
  implicit none
  integer, parameter :: particles = 20000, steps = 100
  double precision, parameter :: pi = acos(-1d0), c = 299792458d0, rest_volts = 510998.95d0
  double precision, parameter :: charge = -100d-12, radius = 1d-3, pulse = 10d-12, applied = -10d6
  double precision, dimension(particles) :: x, y, z, ex, ey, ez, bx, by, gamma, birth
  ! The momenta over m c.
  double precision, dimension(particles) :: px = 0, py = 0, pz = 0
  double precision :: time = 0, dt, middle_field = 0, gauss
  type(amrp_kick) :: kick
  integer :: step, n, ierr

  call kick%create([24, 24, 24], ierr); call check()
  call kick%set_cathode(0d0, ierr); call check()
  call kick%set_bins(4, ierr); call check()

  call fill_laser_spot()
  print '(a)', '  time/ps  emitted  mean z/mm  sigma x/mm  mean gamma  emittance/um'
  do step = 1, steps
    dt = merge(pulse / 20, pulse / 4, time < 2 * pulse)
    time = time + dt

    ! The first n particles have left the cathode.
    n = count(birth < time)
    call push(min(dt, time - birth(:n)))
    call kick%fields(x(:n), y(:n), z(:n), gamma(:n), [charge / particles], ierr, &
                     ex(:n), ey(:n), ez(:n), bx(:n), by(:n)); call check()

    if (step == 20) middle_field = field_on_middle()
    if (mod(step, 20) == 0) print '(f9.1, i9, 3f12.4, f12.3)', 1d12 * time, n, 1d3 * sum(z(:n)) / n, &
      1d3 * sqrt(sum(x(:n)**2) / n), sum(gamma(:n)) / n, 1d6 * emittance()
  end do
  call kick%destroy()

  ! A thin bunch and its image are a capacitor, and an electron feels the charge that is ahead of it.
  gauss = -charge / 2 / (pi * radius**2 * AMRP_EPSILON_0)
  print '(a, 2f7.2, a)', 'Ez in the bunch, and in a capacitor:', 1d-6 * middle_field, 1d-6 * gauss, ' MV/m'
  if (abs(middle_field / gauss - 1) > 0.1d0) error stop 'the field at the cathode is wrong'
  if (sqrt(sum(x**2) / particles) < 0.6d0 * radius) error stop 'the bunch has not expanded'

contains

  ! A uniform disc, lit evenly in time. The particles are in the order of their birth.
  subroutine fill_laser_spot()
    double precision :: r, angle
    integer :: i
    do i = 1, particles
      r = radius * sqrt(modulo(i * 0.7548776662d0, 1d0))
      angle = 2 * pi * modulo(i * 0.5698402910d0, 1d0)
      x(i) = r * cos(angle)
      y(i) = r * sin(angle)
      birth(i) = pulse * (i - 0.5d0) / particles
    end do
    z = 0; gamma = 1
    ex = 0; ey = 0; ez = 0; bx = 0; by = 0
  end subroutine

  ! Moves each electron for its own time, by the force -e (E + v x B).
  subroutine push(times)
    double precision, intent(in) :: times(:)
    double precision :: speed, impulse, before
    integer :: i
    do i = 1, size(times)
      speed = c * pz(i) / gamma(i)
      impulse = -c * times(i) / rest_volts
      before = pz(i)
      px(i) = px(i) + impulse * (ex(i) - speed * by(i))
      py(i) = py(i) + impulse * (ey(i) + speed * bx(i))
      pz(i) = pz(i) + impulse * (ez(i) + applied)
      gamma(i) = sqrt(1 + px(i)**2 + py(i)**2 + pz(i)**2)
      x(i) = x(i) + c * times(i) * px(i) / gamma(i)
      y(i) = y(i) + c * times(i) * py(i) / gamma(i)
      z(i) = z(i) + c * times(i) * (before + pz(i)) / (2 * gamma(i))
    end do
  end subroutine

  ! The mean Ez on the electrons near the axis that left in the middle of the pulse.
  double precision function field_on_middle()
    logical, save :: is_chosen(particles)
    is_chosen = abs(birth / pulse - 0.5d0) < 0.02d0 .and. hypot(x, y) < radius / 2
    field_on_middle = sum(ez, mask=is_chosen) / count(is_chosen)
  end function

  ! The normalised one, in x.
  double precision function emittance()
    emittance = sqrt(max(0d0, sum(x(:n)**2) * sum(px(:n)**2) - sum(x(:n) * px(:n))**2)) / n
  end function

  subroutine check()
    if (ierr /= AMRP_OK) error stop amrp_error_message()
  end subroutine
end program
