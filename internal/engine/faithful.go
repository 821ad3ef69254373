package engine

// faithfulCopies are the settings under which a row is copied as it is.
const faithfulCopies = "sql_mode = 'NO_AUTO_VALUE_ON_ZERO,ALLOW_INVALID_DATES', time_zone = '+00:00', foreign_key_checks = 0, unique_checks = 1"

// faithfully runs work under the settings that copy rows as they are.
func (s *Session) faithfully(work func() error) error {
	if err := s.control("SET @_bst_mode = @@sql_mode, @_bst_zone = @@time_zone, @_bst_checks = @@foreign_key_checks, @_bst_unique = @@unique_checks, " + faithfulCopies); err != nil {
		return err
	}
	err := work()
	if failure := s.restore("SET sql_mode = @_bst_mode, time_zone = @_bst_zone, foreign_key_checks = @_bst_checks, unique_checks = @_bst_unique"); failure != nil {
		return failure
	}
	return err
}
