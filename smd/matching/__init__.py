"""An exact minimum-weight matcher, with complementary gaps and the windows around close rivals."""
